"""One player's motion as a few clusters and their mean speeds (Parekh et al. 2017, 3.1)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from seesep.dsp.resampling import resample_motion
from seesep.media import Box
from seesep.vision.motion.gaussian_boxes import enclosing_box
from seesep.vision.motion.segmentation import segment_trajectories
from seesep.vision.motion.trajectories import PointTracker, TrackedPoints
from seesep.vision.scan.flow import Flow

WINDOW_STEPS = 150  # the paper segments an excerpt of 5 s
MAX_CLUSTERS = 8
GRID = 16
SAME_PLACE = 0.75  # cosine between footprints
MIN_TRAVEL_SHARE = 0.02
STAND_IN_WEIGHT = 1e-3
HOLD_S = 0.2  # how long the first and last speeds hold


@dataclass(frozen=True)
class PlayerMotion:
    """How the parts of one player move. Lengths are pixels of the picture as it is shown.

    Attributes:
        box: Where the player is.
        times_s: The rising, possibly uneven clock of the arrays below, `(frames,)`.
        speeds: Mean speed over each cluster's trajectories, `(clusters, frames)`, per second.
            There is at least one cluster, and the one that travels furthest comes first.
        velocities: Their mean velocity, rightwards and downwards, `(clusters, 2, frames)`.
        cluster_boxes: Where each cluster moves.
        overall_speed: Mean speed over the whole box, `(frames,)`.
        overall_change: Mean change of brightness over the box, in grey levels per second.
    """

    box: Box
    times_s: np.ndarray
    speeds: np.ndarray
    velocities: np.ndarray
    cluster_boxes: list[Box]
    overall_speed: np.ndarray
    overall_change: np.ndarray

    def speeds_at(self, times_s: np.ndarray) -> np.ndarray:
        """The speeds on another clock, `(clusters, times)`; zero where there is no picture."""
        times_s, slack_s = np.asarray(times_s), np.diff(self.times_s).max(initial=HOLD_S)
        filmed = (times_s > self.times_s[0] - slack_s) & (times_s < self.times_s[-1] + slack_s)
        return np.maximum(resample_motion(self.speeds, self.times_s, times_s), 0) * filmed

    def directions_at(self, times_s: np.ndarray) -> np.ndarray:
        """The line along which each cluster moves, in degrees from 0 (level) to 180, anticlockwise.

        A stroke and its return share a direction, as they share a bow's inclination.
        """
        doubled = (self.velocities[:, 0] - 1j * self.velocities[:, 1]) ** 2
        x, y = resample_motion(np.stack([doubled.real, doubled.imag]), self.times_s, times_s)
        return np.degrees(np.arctan2(y, x)) / 2 % 180


class _Window(NamedTuple):
    """The clusters of a few seconds."""

    sums: np.ndarray  # (clusters, 4, steps): the number of tracks, speed, velocity x and y
    footprints: np.ndarray  # (clusters, GRID**2): distance travelled in each part of the box


class ClusterStream:
    """Turns the flow inside one box into a `PlayerMotion`, in time linear in its length.

    Trajectories are segmented window by window. Clusters that move in the same place are then
    taken for the same part of the player, which joins the windows, and also the pieces into which
    a hand falls when its tracks break.
    """

    def __init__(self, box: Box) -> None:
        self._box, self._tracker = box, PointTracker()
        self._pending: list[TrackedPoints] = []
        self._windows: list[_Window] = []
        self._steps: list[tuple[float, float, float]] = []
        self._size = np.array(box[2:])

    def push(self, flow: Flow) -> None:
        """Take the next step of flow, which covers the box at any resolution."""
        self._size = np.array(flow.pixels.shape[::-1])
        self._pending.append(self._tracker.advance(flow))
        change = float(flow.change.mean()) / flow.interval_s
        self._steps.append((flow.time_s, float(flow.speed.mean()), change))
        if len(self._pending) == 3 * WINDOW_STEPS // 2:  # so that the last window is not a scrap
            self._close_window(WINDOW_STEPS)

    def finish(self) -> PlayerMotion:
        """The motion of everything that was pushed."""
        if self._pending:
            self._close_window(len(self._pending))
        times_s, speed, change = np.array(self._steps or [(0.0, 0.0, 0.0)]).T
        zoom = float(np.sqrt(self._box.w * self._box.h / self._size.prod()))
        if any(len(window.sums) for window in self._windows):
            sums, footprints = _link(self._windows)
            means = (zoom * sums[:, 1:] / np.maximum(sums[:, :1], 1e-12)).astype(np.float32)
            boxes = [self._footprint_box(footprint) for footprint in footprints]
        else:
            means, boxes = np.zeros((1, 3, len(times_s)), np.float32), [self._box]
        overall = (zoom * speed).astype(np.float32), change.astype(np.float32)
        return PlayerMotion(self._box, times_s, means[:, 0], means[:, 1:], boxes, *overall)

    def _close_window(self, steps: int) -> None:
        first_step = len(self._steps) - len(self._pending)
        seen, self._pending = TrackedPoints.joined(self._pending[:steps]), self._pending[steps:]
        self._windows.append(
            _summarise(seen._replace(step=seen.step - first_step), steps, self._size)
        )

    def _footprint_box(self, footprint: np.ndarray) -> Box:
        cell = np.array(self._box[2:]) / GRID
        rows, columns = np.divmod(np.flatnonzero(footprint >= 0.2 * footprint.max()), GRID)
        centres = (np.stack([columns, rows], axis=1) + 0.5) * cell + self._box[:2]
        return enclosing_box(centres, footprint[rows * GRID + columns], cell / 2)


def _summarise(seen: TrackedPoints, steps: int, size: np.ndarray) -> _Window:
    speed = np.hypot(*seen.velocity.T)
    if not speed.any():
        return _Window(np.zeros((0, 4, steps), np.float32), np.zeros((0, GRID**2), np.float32))
    labels = segment_trajectories(seen)
    count = int(labels.max()) + 1
    column, row = np.clip(seen.position * GRID // size, 0, GRID - 1).astype(int).T
    cells, values = row * GRID + column, (np.ones_like(speed), speed, *seen.velocity.T)

    def totals(groups: np.ndarray, length: int) -> np.ndarray:
        sums = [np.bincount(groups * steps + seen.step, value, length * steps) for value in values]
        return np.stack(sums).reshape(4, length, steps)

    footprints = np.bincount(labels * GRID**2 + cells, speed, count * GRID**2).reshape(count, -1)
    # While a cluster has no live track, the tracks that pass through its place stand in.
    nearness = footprints / np.maximum(footprints.max(axis=1, keepdims=True), 1e-12)
    sums = totals(labels, count) + STAND_IN_WEIGHT * nearness @ totals(cells, GRID**2)
    moving = footprints.any(axis=1)
    return _Window(
        sums.swapaxes(0, 1)[moving].astype(np.float32), footprints[moving].astype(np.float32)
    )


def _link(windows: list[_Window]) -> tuple[np.ndarray, np.ndarray]:
    """The sums and footprints of at most `MAX_CLUSTERS` parts that last through all windows."""
    footprints = np.concatenate([window.footprints for window in windows])
    shapes = gaussian_filter(footprints.reshape(-1, GRID, GRID), (0, 0.7, 0.7)).reshape(-1, GRID**2)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    likeness = shapes @ shapes[_leaders(shapes, footprints.sum(axis=1))].T
    parts = np.eye(likeness.shape[1], dtype=np.float32)[likeness.argmax(axis=1)]
    # In a window where a part did not come apart from its neighbour, that neighbour stands in.
    shares = parts + STAND_IN_WEIGHT**2 * likeness**4
    splits = np.cumsum([len(window.sums) for window in windows])[:-1]
    pairs = zip(np.split(shares, splits), windows, strict=True)
    sums = np.concatenate([np.tensordot(share.T, item.sums, 1) for share, item in pairs], axis=2)
    places = parts.T @ footprints
    order = np.argsort(-places.sum(axis=1), kind="stable")
    return sums[order], places[order]


def _leaders(shapes: np.ndarray, travel: np.ndarray) -> list[int]:
    """The clusters that found a part: each travels furthest of those not yet spoken for."""
    leaders: list[int] = []
    unclaimed = travel.copy()
    while len(leaders) < MAX_CLUSTERS and unclaimed.max() > MIN_TRAVEL_SHARE * travel.max():
        leaders.append(int(unclaimed.argmax()))
        unclaimed[shapes @ shapes[leaders[-1]] >= SAME_PLACE] = 0
    return leaders
