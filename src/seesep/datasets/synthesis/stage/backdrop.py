"""Textured backgrounds. They are drawn with no knowledge of who stands before them."""

import cv2
import numpy as np


def backdrop(size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A wall with stains, panels and seams: uint8 RGB of `(width, height)`."""
    width, height = size
    picture = np.full((height, width, 3), rng.uniform(70, 170) + rng.normal(0, 18, 3), np.float32)
    for _ in range(rng.integers(2, 6) * max(1, round(width / height))):
        corner = rng.uniform(-0.1, 1, 2) * size
        extent = rng.uniform(0.01, 0.6, 2) * height
        colour = rng.uniform(50, 190) + rng.normal(0, 25, 3)
        first, second = (np.rint(point).astype(int).tolist() for point in (corner, corner + extent))
        cv2.rectangle(picture, first, second, colour.tolist(), -1)
    for cells, depth in ((3, 14.0), (12, 7.0), (48, 7.0)):
        shape = (cells, max(2, round(cells * width / height)))
        noise = rng.normal(0, depth, (*shape, 1)) + rng.normal(0, depth / 2, (*shape, 3))
        picture += cv2.resize(noise.astype(np.float32), size, interpolation=cv2.INTER_CUBIC)
    return picture.clip(0, 255).astype(np.uint8)
