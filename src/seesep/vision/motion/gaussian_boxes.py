"""Where the players are, from a map of how much each place moves (Dinesh et al. 2017, 2.1.2)."""

from collections.abc import Iterable

import cv2
import numpy as np

from seesep.media import Box
from seesep.media.box import columns
from seesep.vision.scan.flow import Flow

CELL_PX = 4
BOX_QUANTILE = 0.01
_DRAWN_POINTS, _STARTS = 4000, 3
_LIKELY = 0.9  # the probability from which a place belongs to a component


def mean_speed(flows: Iterable[Flow]) -> np.ndarray:
    """Speed averaged over time on a coarse grid, in picture sides (root of the area) a second.

    With no flow at all the result is a single cell of zero.
    """
    total, seconds = np.zeros((1, 1)), 0.0
    for flow in flows:
        height, width = flow.pixels.shape
        size = (max(1, width // CELL_PX), max(1, height // CELL_PX))
        speed = cv2.resize(flow.speed, size, interpolation=cv2.INTER_AREA)
        total = total + speed * (flow.interval_s / np.sqrt(height * width))
        seconds += flow.interval_s
    return total / seconds if seconds else total


def find_players(heat: np.ndarray, size: tuple[int, int], count: int) -> list[Box]:
    """Fit a mixture of Gaussians to the motion in a picture, and box each component.

    Args:
        heat: The result of `mean_speed`, `(rows, columns)`.
        size: `(width, height)` of the picture that the boxes refer to.
        count: The number of players.

    Returns:
        Boxes from left to right. If nothing moves, they are equal columns.
    """
    from sklearn.mixture import GaussianMixture  # slow to import

    if not count or np.count_nonzero(heat) < 4 * count:
        return columns(size, count)
    # The mixture takes no weights, so points are drawn in even steps through the motion.
    ranks = (np.arange(_DRAWN_POINTS) + 0.5) / _DRAWN_POINTS * heat.sum()
    cells = np.searchsorted(heat.cumsum(), ranks)
    scale = np.array(size) / heat.shape[::-1]
    points = (np.stack(np.divmod(cells, heat.shape[1])[::-1], 1) + 0.5) * scale
    mixture = GaussianMixture(count, reg_covar=scale.prod(), n_init=_STARTS, random_state=0)
    shares = mixture.fit(points).predict_proba(points).T
    weights = shares * (shares >= np.minimum(_LIKELY, shares.max(1, keepdims=True)))
    boxes = [enclosing_box(points, own, scale).clipped(size) for own in weights]
    return sorted(boxes, key=lambda box: box.centre)


def enclosing_box(points: np.ndarray, weights: np.ndarray, margin: np.ndarray) -> Box:
    """The box around weighted `(points, 2)`, without strays, and wider by `margin` in x and y."""
    order = np.argsort(points, axis=0)
    shares = np.cumsum(weights[order], axis=0) / weights.sum()
    ranked, axes = np.take_along_axis(points, order, axis=0), [0, 1]
    low = ranked[(shares >= BOX_QUANTILE).argmax(axis=0), axes] - margin
    high = ranked[(shares >= 1 - BOX_QUANTILE).argmax(axis=0), axes] + margin
    return Box.from_edges(low[0], low[1], high[0], high[1])
