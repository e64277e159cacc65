"""Sparse feature tracking: Shi-Tomasi corners followed by pyramidal Lucas-Kanade."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from seesep.vision.scan.flow import MAX_REPEAT_S, REPEAT_GREY_LEVELS

SPACINGS_ON_LONG_SIDE = 64
RELAY_SPACINGS = 3.0  # how far a lost feature may jump to a new corner
SEED_INTERVAL_S = 0.1
COAST_S = 0.2
MOVING_GREY_LEVELS = 3.0
CORNER_QUALITY = 0.01
WINDOW_PX = 13
PYRAMID_LEVELS = 3
ROUND_TRIP_PX = 1.0
ROUND_TRIP_SHARE = 0.2  # of the step: fast things blur


@dataclass(frozen=True)
class FeatureTracks:
    """Where each feature is in each frame.

    Attributes:
        times_s: `(frames,)`, rising but not always evenly.
        positions: `(features, 2, frames)` as x and y, in pixels of the tracked frames. A feature
            rests at its first place until it starts to move, and at its last while it is lost.
        followed: `(features, frames)`, false where the step into a frame was not measured.
    """

    times_s: np.ndarray
    positions: np.ndarray
    followed: np.ndarray

    def __len__(self) -> int:
        """The number of features."""
        return len(self.positions)

    def places(self) -> np.ndarray:
        """Where each feature mostly is, `(features, 2)`: the median of its positions."""
        medians = [np.median(positions, axis=-1) for positions in self.positions]
        return np.array(medians, np.float32).reshape(-1, 2)

    def paths(self, features: Iterable[int], clock_s: np.ndarray) -> np.ndarray:
        """Unbroken trajectories `(features, 2, steps)` on any clock, starting from the origin.

        Velocity is interpolated across unmeasured steps, and kept up for a moment past the last
        frame, so that neither a loss, a handover nor the end of the clip looks like a jolt.
        """
        knots_s = np.r_[self.times_s, self.times_s[-1:] + COAST_S]
        intervals_s, ends_s = np.diff(knots_s), knots_s[1:]
        paths = []
        for feature in features:
            known = np.flatnonzero(self.followed[feature, 1:])
            for coordinate in self.positions[feature]:
                steps = np.zeros(len(ends_s))
                if len(known):
                    velocity = np.diff(coordinate) / intervals_s[:-1]
                    steps = np.interp(ends_s, ends_s[known], velocity[known]) * intervals_s
                paths.append(np.interp(clock_s, knots_s, np.r_[0, steps.cumsum()]))
        return np.array(paths, np.float32).reshape(-1, 2, len(clock_s))


def track_features(
    frames: Iterable[tuple[float, np.ndarray]], *, max_features: int, relay: bool = True
) -> FeatureTracks:
    """Follow the moving corners of a video, holding two frames at a time.

    Corners are sought all through the clip, and only where the picture changes, so a textured
    background takes none of the budget and a latecomer is picked up. A feature that fails the
    forward-backward check is handed over to the nearest free corner and keeps its identity.

    Args:
        frames: `(time_s, pixels)` in order of time, with grey `(height, width)` uint8 pixels of
            one size. Repeats that only fill a higher frame rate are skipped.
        max_features: The most features to follow. Beyond it, a new corner takes the place of
            the lost feature that has moved least.
        relay: If False, the corners of the first frame are followed, wherever they are, and only
            those that last to the end are kept, as Barzelay and Schechner do.
    """
    tracker = _Tracker(max_features, relay)
    for time_s, pixels in frames:
        tracker.push(time_s, np.ascontiguousarray(pixels))
    return tracker.finish()


class _Tracker:
    def __init__(self, capacity: int, relay: bool) -> None:
        self._count, self._relay = 0, relay
        self._points = np.zeros((capacity, 2), np.float32)
        self._live = np.zeros(capacity, bool)
        self._travel_px = np.zeros(capacity)
        self._first_frame = np.zeros(capacity, int)
        self._first_point = np.zeros((capacity, 2), np.float32)
        self._pixels: np.ndarray | None = None
        self._seeded_s = -np.inf
        self._times_s: list[float] = []
        self._history: list[tuple[np.ndarray, np.ndarray]] = []

    def push(self, time_s: float, pixels: np.ndarray) -> None:
        followed = np.ones(self._count, bool)
        if self._pixels is not None:
            elapsed_s = time_s - self._times_s[-1]
            change = cv2.boxFilter(cv2.absdiff(self._pixels, pixels), cv2.CV_32F, (5, 5))
            if elapsed_s <= 0 or (elapsed_s <= MAX_REPEAT_S and change.max() < REPEAT_GREY_LEVELS):
                return
            moving = change > MOVING_GREY_LEVELS + 2 * np.median(change[::8, ::8])
            relayed: list[int] = []
            if not self._relay and len(self._times_s) == 1:
                self._seed(self._pixels, np.ones_like(moving))
            elif self._relay and time_s - self._seeded_s >= SEED_INTERVAL_S and moving.any():
                relayed = self._seed(self._pixels, moving)
                self._seeded_s = time_s
            self._follow(self._pixels, pixels)
            followed = self._live[: self._count].copy()
            followed[relayed] = False
        self._pixels = pixels
        self._times_s.append(time_s)
        self._history.append((self._points[: self._count].copy(), followed))

    def finish(self) -> FeatureTracks:
        count, frames = self._count, len(self._times_s)
        positions = np.empty((frames, count, 2), np.float32)
        followed = np.ones((frames, count), bool)
        while self._history:
            points, known = self._history.pop()
            frame = len(self._history)
            positions[frame, : len(points)], followed[frame, : len(points)] = points, known
        for feature, first in enumerate(self._first_frame[:count]):
            positions[:first, feature] = self._first_point[feature]
            followed[:first, feature] = True
        kept = slice(None) if self._relay else self._live[:count]
        return FeatureTracks(
            np.array(self._times_s), positions.transpose(1, 2, 0)[kept], followed.T[kept]
        )

    def _follow(self, first: np.ndarray, second: np.ndarray) -> None:
        live = np.flatnonzero(self._live)
        if not len(live):
            return
        starts = self._points[live]
        ends, found = _lucas_kanade(first, second, starts)
        returns, found_back = _lucas_kanade(second, first, ends)
        step_px = np.hypot(*(ends - starts).T)
        returned = np.hypot(*(returns - starts).T) < ROUND_TRIP_PX + ROUND_TRIP_SHARE * step_px
        inside = ((ends >= 0) & (ends < second.shape[::-1])).all(axis=1)
        kept = found & found_back & returned & inside
        self._live[live] = kept
        self._points[live[kept]] = ends[kept]
        self._travel_px[live[kept]] += step_px[kept]

    def _seed(self, pixels: np.ndarray, moving: np.ndarray) -> list[int]:
        """Put features on the moving corners that have none, and list those that jumped."""
        spacing_px = max(3, round(max(pixels.shape) / SPACINGS_ON_LONG_SIDE))
        live = np.flatnonzero(self._live)
        # Occlusion sweeps features into heaps; all but the oldest of a heap are set free.
        heaped = KDTree(self._points[live]).query_pairs(spacing_px / 4, output_type="ndarray")
        self._live[live[heaped[:, 1]]] = False
        free = moving.astype(np.uint8)
        for x, y in self._points[self._live].round().astype(int).tolist():
            cv2.circle(free, (x, y), spacing_px, (0,), cv2.FILLED)
        corners = cv2.goodFeaturesToTrack(
            pixels, len(self._points), CORNER_QUALITY, spacing_px, mask=free
        )
        relayed = []
        for corner in () if corners is None else corners.reshape(-1, 2):
            lost = np.flatnonzero(~self._live[: self._count])
            distances_px = np.hypot(*(self._points[lost] - corner).T)
            if len(lost) and distances_px.min() < RELAY_SPACINGS * spacing_px:
                feature = lost[distances_px.argmin()]
                self._points[feature], self._live[feature] = corner, True
                relayed.append(int(feature))
            elif self._count < len(self._points):
                self._start(self._count, corner)
                self._count += 1
            elif len(lost):
                idlest = lost[self._travel_px[lost].argmin()]
                if self._travel_px[idlest] <= np.median(self._travel_px):
                    self._start(idlest, corner)
        return relayed

    def _start(self, feature: int, corner: np.ndarray) -> None:
        self._points[feature] = self._first_point[feature] = corner
        self._live[feature], self._travel_px[feature] = True, 0
        self._first_frame[feature] = len(self._times_s)


def _lucas_kanade(
    first: np.ndarray, second: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    moved, status, _ = cv2.calcOpticalFlowPyrLK(
        first, second, points, None, winSize=(WINDOW_PX, WINDOW_PX), maxLevel=PYRAMID_LEVELS
    )
    return moved.reshape(-1, 2), status.ravel().astype(bool)
