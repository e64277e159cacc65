"""Point trajectories carried along by dense flow (Sundaram, Brox and Keutzer 2010)."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from seesep.vision.scan.flow import Flow

SPACING_PX = 5
MIN_CORNERNESS_SHARE = 0.1  # of the picture's mean
ROUND_TRIP = (0.01, 0.5)  # share of the squared flow, and squared pixels
# The original's (0.01, 0.002) suit a variational flow. DIS is rougher, and would end most tracks.
BOUNDARY = (0.03, 0.1)


class TrackedPoints(NamedTuple):
    """Points on trajectories, one row each, in order of time.

    Attributes:
        track: Which trajectory the point is on, `(points,)`.
        step: The number of the flow step, `(points,)`.
        position: x and y in pixels at the start of the step, `(points, 2)`.
        velocity: In pixels per second without the camera's motion, `(points, 2)`.
        variation: How much the flow varies around the point, in pixels per second.
        grey: The point's brightness.
    """

    track: np.ndarray
    step: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    variation: np.ndarray
    grey: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["TrackedPoints"]) -> "TrackedPoints":
        """The rows of all parts, one after the other."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, index: np.ndarray) -> "TrackedPoints":
        """The rows that an index or a mask selects."""
        return TrackedPoints(*(column[index] for column in self))


class PointTracker:
    """Follows textured points until they leave, are hidden or meet a motion boundary.

    A track starts in each free cell of a grid that has texture. Unlike in the original it starts
    only once the place moves, so a still background costs nothing and forms no cluster.
    """

    def __init__(self) -> None:
        self._positions = np.empty((0, 2), np.float32)
        self._tracks = np.empty(0, int)
        self._started = self._step = 0

    def advance(self, flow: Flow) -> TrackedPoints:
        """Start tracks in the step's first frame, report all of them, and move them on."""
        self._seed(flow)
        positions, displacement = self._positions, flow.displacement
        across = cv2.Sobel(displacement, cv2.CV_32F, 1, 0, scale=1 / 8)
        down = cv2.Sobel(displacement, cv2.CV_32F, 0, 1, scale=1 / 8)
        roughness = (_sample(across, positions) ** 2 + _sample(down, positions) ** 2).sum(axis=1)
        sightings = TrackedPoints(
            self._tracks,
            np.full(len(positions), self._step),
            positions,
            _sample(flow.velocity, positions),
            2 * np.sqrt(roughness) / flow.interval_s,  # a ramp's deviation over 7 x 7 pixels
            _sample(flow.pixels, positions)[:, 0],
        )
        forward = _sample(displacement, positions)
        moved, squared = positions + forward, (forward**2).sum(axis=1)
        alive = ((moved >= 0) & (moved <= np.array(flow.pixels.shape[::-1]) - 1)).all(axis=1)
        alive &= (roughness <= BOUNDARY[0] * squared + BOUNDARY[1]) & (not flow.cut)
        if flow.backward is not None:
            back = _sample(flow.backward, moved)
            allowed = ROUND_TRIP[0] * (squared + (back**2).sum(axis=1)) + ROUND_TRIP[1]
            alive &= ((forward + back) ** 2).sum(axis=1) < allowed
        self._positions, self._tracks = moved[alive], self._tracks[alive]
        self._step += 1
        return sightings

    def _seed(self, flow: Flow) -> None:
        grid = (slice(SPACING_PX // 2, None, SPACING_PX),) * 2
        free = flow.speed[grid] > 0
        if free.size == 0:
            return
        cells = np.minimum(self._positions // SPACING_PX, np.array(free.shape[::-1]) - 1).astype(
            int
        )
        if len(cells) > free.size:  # tracks pile up where flow converges; keep one to a cell
            oldest = np.unique(cells[:, 1] * free.shape[1] + cells[:, 0], return_index=True)[1]
            self._positions, self._tracks = self._positions[oldest], self._tracks[oldest]
        free[cells[:, 1], cells[:, 0]] = False
        if not free.any():
            return
        corners = cv2.cornerMinEigenVal(flow.pixels, 7)[grid]
        rows, columns = np.nonzero(free & (corners > MIN_CORNERNESS_SHARE * corners.mean()))
        born = np.stack([columns, rows], axis=1) * SPACING_PX + SPACING_PX // 2
        self._positions = np.concatenate([self._positions, born.astype(np.float32)])
        self._tracks = np.concatenate([self._tracks, self._started + np.arange(len(born))])
        self._started += len(born)


def _sample(image: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Bilinear values at `(points, 2)` positions, as `(points, channels)` float32."""
    channels = image.size // (image.shape[0] * image.shape[1])
    if len(positions) == 0:
        return np.empty((0, channels), np.float32)
    values = cv2.remap(
        image, positions[None], None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    return values.reshape(-1, channels).astype(np.float32)
