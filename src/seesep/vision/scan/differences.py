"""Where frames that are a good part of a second apart differ, once the camera's motion is undone.

Flow between successive frames is a fraction of a pixel, so a slow arm hardly stands out from the
errors at sharp edges under a moving camera. Over a longer time an arm moves on, and an edge stays.
"""

import math
from bisect import bisect_left
from itertools import cycle
from operator import itemgetter

import cv2
import numpy as np

from seesep.media.video import Size
from seesep.runtime.array_file import ArrayFile

_PIXELS = 320 * 180  # of the frames as they are compared, so that a small video is judged alike
_GAPS_S = (0.31, 0.47, 0.38, 0.55)  # uneven, or motion on a beat could look the same each time
_GREY_LEVELS = (4.0, 10.0)  # differences from which a pixel begins to count, and counts in full
_CONTRAST_SHARE = 0.15  # what resampling may change of the contrast around a pixel


class FrameDifferences:
    """Takes the frames in order, and compares some of them.

    Attributes:
        spans_s: The times of each two frames that were compared.
        cells: For each the share of a cell that differs, float16 `(rows, columns)`, on the first.
    """

    def __init__(self, grid: Size) -> None:
        self.spans_s: list[tuple[float, float]] = []
        self.cells, self._grid, self._gaps_s = ArrayFile(), grid, cycle(_GAPS_S)
        self._held: np.ndarray | None = None
        self._held_s, self._due_s, self._pose = 0.0, -np.inf, np.eye(3)

    def between(self, start_s: float, stop_s: float) -> range:
        """The numbers of the comparisons whose two frames lie between two times."""
        first = bisect_left(self.spans_s, start_s, key=itemgetter(0))
        return range(first, bisect_left(self.spans_s, stop_s, key=itemgetter(1)))

    def follow(self, camera: np.ndarray) -> None:
        """Take the `(3, 3)` motion of the background in one step."""
        self._pose = camera @ self._pose

    def push(self, time_s: float, pixels: np.ndarray) -> None:
        """Take a grey frame, after the steps that lead to it."""
        if time_s < self._due_s:
            return
        scale = math.sqrt(_PIXELS / pixels.size)
        pixels = cv2.GaussianBlur(cv2.resize(pixels, None, fx=scale, fy=scale), (0, 0), 1)
        if self._held is not None:
            differs = _differs(self._held, pixels, self._pose[:2] * (1, 1, scale))
            cells = cv2.resize(differs, self._grid, interpolation=cv2.INTER_AREA)
            self.cells.append(cells.astype(np.float16))
            self.spans_s.append((self._held_s, time_s))
        self._held, self._held_s, self._pose = pixels, time_s, np.eye(3)
        self._due_s = time_s + next(self._gaps_s)


def _differs(first: np.ndarray, second: np.ndarray, move: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each pixel of `first`. A shift by a pixel beyond `move` does not count."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    second = cv2.warpAffine(
        second, move, first.shape[::-1], first.copy(), flags, cv2.BORDER_TRANSPARENT
    )
    contrast = cv2.morphologyEx(first, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    excess = np.maximum(_outside(first, second), _outside(second, first))
    return np.interp(excess - _CONTRAST_SHARE * contrast, _GREY_LEVELS, (0, 1))


def _outside(pixels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """By how much each pixel is outside the range of its neighbours in the other picture."""
    around = np.ones((3, 3), np.uint8)
    darkest, brightest = cv2.erode(other, around), cv2.dilate(other, around)
    return np.maximum(cv2.subtract(darkest, pixels), cv2.subtract(pixels, brightest))
