"""A few seconds of footage as a camera on a tripod would have seen them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import cv2
import numpy as np
from scipy import ndimage

from seesep.vision.scan.footage import Footage

_TREND_S = 0.4  # slower motion is a drift of the camera, or a change of place
_SLIDING = (0.7, 0.85)  # shares of a cell's motion that go one way along an axis
_EXPLAINED = (0.15, 0.4)  # shares of a cell's change that flow explains; of digits and noise, less


def camera_poses(footage: Footage, steps: range) -> np.ndarray:
    """From the picture at the first step to the picture at each step, `(steps, 3, 3)`."""
    moves = footage.camera[steps.start : steps.stop - 1]
    return np.stack(list(accumulate(moves, lambda pose, move: move @ pose, initial=np.eye(3))))


def moved(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`(..., 2)` points under `(..., 3, 3)` poses."""
    return (poses[..., :2, :2] @ points[..., None])[..., 0] + poses[..., :2, 2]


@dataclass(frozen=True)
class StabilisedView:
    """Some steps of one shot, all seen from where the camera typically was."""

    footage: Footage
    steps: range

    @property
    def times_s(self) -> np.ndarray:
        return self.footage.times_s[self.steps.start : self.steps.stop]

    @cached_property
    def poses(self) -> np.ndarray:
        """From this view to the picture at each step, `(steps, 3, 3)`."""
        poses = camera_poses(self.footage, self.steps)
        centres = moved(poses, np.divide(self.footage.size, 2))
        typical = np.abs(centres - centres.mean(0)).sum(1).argmin()
        return poses @ np.linalg.inv(poses[typical])

    @cached_property
    def cell_px(self) -> np.ndarray:
        """The width and height of a cell."""
        return np.divide(self.footage.size, self.root_speed.shape[:0:-1])

    @cached_property
    def root_speed(self) -> np.ndarray:
        """The root of the speed of what moves to and fro, `(steps, rows, columns)`.

        Players do. Tickers and credits slide one way, and subtitles change too seldom to count
        in a mean of roots.
        """
        velocity = self._stabilised()
        step_s = np.ptp(self.times_s) / max(len(self.steps) - 1, 1) or 1.0
        trend = ndimage.uniform_filter1d(velocity, max(3, round(3.5 * _TREND_S / step_s)), axis=0)
        speed = np.minimum(_length(velocity), _length(velocity - trend))
        one_way = np.abs(velocity.sum(0)).max(-1) / (np.abs(velocity).sum((0, 3)) + 1e-9)
        return np.sqrt(speed) * np.interp(one_way, _SLIDING, (1, 0))

    @cached_property
    def motion(self) -> np.ndarray:
        """The mean of `root_speed`, `(rows, columns)`, in roots of picture sides a second."""
        return self.root_speed.mean(0)

    def _stabilised(self) -> np.ndarray:
        cells = self.footage.motion(self.steps)
        explained = 1 - cells[..., 3:4] / (cells[..., 2:3] + 1e-6)
        velocity = cells[..., :2] * np.clip(
            (explained - _EXPLAINED[0]) / np.ptp(_EXPLAINED), 0, 1, dtype=np.float32
        )
        return self._in_view(velocity, self.poses)

    def _in_view(self, maps: np.ndarray, poses: np.ndarray) -> np.ndarray:
        """Move `(maps, rows, columns, ...)` from the picture at each pose to here, in place."""
        grid = maps.shape[2:0:-1]
        to_cells = np.diag([*np.divide(grid, self.footage.size), 1])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        for at, pose in enumerate(to_cells @ poses @ np.linalg.inv(to_cells)):
            if np.abs(pose - np.eye(3)).max() > 0.01:
                maps[at] = cv2.warpAffine(maps[at], pose[:2], grid, flags=flags)
        return maps


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))
