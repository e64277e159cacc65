"""Rectangles in the picture."""

from typing import NamedTuple

import numpy as np


class Box(NamedTuple):
    """Pixels of the picture as a player shows it, from its top left corner."""

    x: int
    y: int
    w: int
    h: int

    @classmethod
    def from_edges(cls, left: float, top: float, right: float, bottom: float) -> "Box":
        x, y = round(float(left)), round(float(top))
        return cls(x, y, max(1, round(float(right)) - x), max(1, round(float(bottom)) - y))

    @property
    def centre(self) -> tuple[float, float]:
        return self.x + self.w / 2, self.y + self.h / 2

    def contains(self, x: float, y: float) -> bool:
        return self.x <= x < self.x + self.w and self.y <= y < self.y + self.h

    @property
    def area(self) -> int:
        return self.w * self.h

    def shared_area(self, other: "Box") -> int:
        across = min(self.x + self.w, other.x + other.w) - max(self.x, other.x)
        down = min(self.y + self.h, other.y + other.h) - max(self.y, other.y)
        return max(across, 0) * max(down, 0)

    def scaled(self, by_x: float, by_y: float) -> "Box":
        right, bottom = self.x + self.w, self.y + self.h
        return Box.from_edges(self.x * by_x, self.y * by_y, right * by_x, bottom * by_y)

    def clipped(self, size: tuple[int, int]) -> "Box":
        """The part inside a picture of `(width, height)`, at least one pixel of it."""
        left, top = min(max(self.x, 0), size[0] - 1), min(max(self.y, 0), size[1] - 1)
        return Box.from_edges(
            left, top, min(self.x + self.w, size[0]), min(self.y + self.h, size[1])
        )


def columns(size: tuple[int, int], count: int) -> list[Box]:
    """Boxes of equal width, for players who were not found."""
    edges = np.linspace(0, size[0], count + 1)
    return [Box.from_edges(edges[k], 0, edges[k + 1], size[1]).clipped(size) for k in range(count)]
