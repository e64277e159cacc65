"""Where one shot ends and the next begins."""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

_THUMBNAIL_PIXELS = 48 * 27
_SAMPLE_S, _DISSOLVE_S = 0.2, 1.2
_UNLIKE = 0.45  # a correlation of two thumbnails
_CHANGED_GREY_LEVELS = 12
_SAME_SHOT, _OTHER_SHOT = 0.14, 0.4  # shares of a thumbnail that changed
_FLASH_S = 0.4


@dataclass(frozen=True)
class Shot:
    """A stretch that one camera filmed without a break."""

    start_s: float
    stop_s: float

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s


class ShotFinder:
    """Takes the frames in order. It adds dissolves to the cuts that flow found, less flashes."""

    def __init__(self) -> None:
        self._starts_s = [0.0]
        self._recent: deque[tuple[float, np.ndarray, np.ndarray]] = deque()
        self._last: np.ndarray | None = None
        self._before_cut: tuple[float, np.ndarray] | None = None

    def push(self, time_s: float, gray: np.ndarray, pose: np.ndarray, *, cut: bool) -> bool:
        """Take a frame, and say whether it shows another view than the frames before.

        Args:
            time_s: When it appears.
            gray: `(height, width)`.
            pose: `(3, 3)`, from some fixed view to this frame, in its pixels.
            cut: Whether flow lost the picture on the way to this frame.
        """
        last, self._last = self._last, gray
        if cut and last is not None:
            if self._before_cut is None:
                self._before_cut = time_s, thumbnail(last)
                self._starts_s.append(time_s)
            self._recent.clear()
        if self._before_cut is not None:
            cut_s, before = self._before_cut
            if changed_share(before, thumbnail(gray)) < _SAME_SHOT:
                self._before_cut = None
                self._starts_s.pop()
            elif time_s - cut_s > _FLASH_S:
                self._before_cut = None
        if self._recent and time_s - self._recent[-1][0] < _SAMPLE_S:
            return cut
        self._recent.append((time_s, thumbnail(gray), pose))
        while time_s - self._recent[0][0] > _DISSOLVE_S + _SAMPLE_S:
            self._recent.popleft()
        if self._before_cut is None and self._has_dissolved(gray.shape[1]):
            self._starts_s.append(self._quickest_change_s())
            self._recent.clear()
            return True
        return cut

    def shots(self, duration_s: float) -> list[Shot]:
        """Those so far. They cover the time from 0 to `duration_s`."""
        starts_s = sorted({time_s for time_s in self._starts_s if 0 <= time_s < duration_s})
        return [Shot(*span) for span in zip(starts_s, [*starts_s[1:], duration_s], strict=True)]

    def _has_dissolved(self, width: int) -> bool:
        (_, old, old_pose), (_, new, pose) = self._recent[0], self._recent[-1]
        if _correlation(old, new) > _UNLIKE:
            return False
        move = (pose @ np.linalg.inv(old_pose))[:2] * (1, 1, new.shape[1] / width)
        moved = cv2.warpAffine(
            old, move, new.shape[::-1], new.copy(), borderMode=cv2.BORDER_TRANSPARENT
        )
        return changed_share(moved, new) > _OTHER_SHOT and _correlation(moved, new) < _UNLIKE

    def _quickest_change_s(self) -> float:
        """The middle of the recent samples, weighted by how much each changed."""
        times_s, thumbnails, _ = zip(*self._recent, strict=True)
        changes = np.abs(np.diff(thumbnails, axis=0)).mean((1, 2))
        return float(np.average(times_s[1:], weights=changes**2 + 1e-9))


def thumbnail(gray: np.ndarray) -> np.ndarray:
    """A grey frame at about 48 x 27 pixels, as float32."""
    scale = min(1.0, np.sqrt(_THUMBNAIL_PIXELS / gray.size))
    size = [max(1, round(side * scale)) for side in gray.shape[::-1]]
    return cv2.resize(gray, size, interpolation=cv2.INTER_AREA).astype(np.float32)


def changed_share(first: np.ndarray, second: np.ndarray) -> float:
    """The share of two thumbnails that plainly differs."""
    return float(np.mean(np.abs(first - second) > _CHANGED_GREY_LEVELS))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Near 0 if either is blank."""
    covariance = np.mean((first - first.mean()) * (second - second.mean()))
    return float(covariance / (first.std() * second.std() + 1))
