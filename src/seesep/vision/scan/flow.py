"""Dense optical flow of a stream of frames, without the camera's motion and without cuts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import cv2
import numpy as np

from seesep.vision.scan.camera import CameraFollower, camera_field, pixel_grid

REPEAT_GREY_LEVELS = 1.5  # a re-encoded copy of a frame differs from it by less, everywhere
MAX_REPEAT_S = 0.11  # a picture held for longer is still, not a lower frame rate
MIN_CHANGE_GREY_LEVELS = 0.4
MIN_CONTRAST_GREY_LEVELS = 6
CUT_CHANGED_SHARE = 0.15
CUT_MISMATCH = 0.5
MIN_SIDE_PX = 32  # DIS needs room for its pyramid
_MAPS = ("pixels", "velocity", "displacement", "change", "backward", "residual")


@dataclass(frozen=True)
class Flow:
    """The motion between two frames, on the pixel grid of the first.

    Attributes:
        start_s: Time of the first frame.
        end_s: Time of the second.
        pixels: The first frame, grey `(height, width)` uint8.
        velocity: Motion of the things in view, `(height, width, 2)` float32: rightwards and
            downwards, in pixels per second. Zero where the picture is flat or did not change.
        displacement: Where each pixel goes, camera included, `(height, width, 2)` in pixels.
        change: Local mean change of brightness that the camera does not explain,
            `(height, width)` in grey levels. It also shows what is too fast for flow.
        backward: The displacement from the second frame to the first, if it was asked for.
        cut: Whether the shot changes here. All motion is then zero.
        residual: The part of `change` that the flow does not explain, if any motion was seen.
        camera: The `(2, 3)` motion of the background, if the camera moved.
    """

    start_s: float
    end_s: float
    pixels: np.ndarray
    velocity: np.ndarray
    displacement: np.ndarray
    change: np.ndarray
    backward: np.ndarray | None = None
    cut: bool = False
    residual: np.ndarray | None = None
    camera: np.ndarray | None = None

    @property
    def time_s(self) -> float:
        """The middle of the step, which is when the velocity holds."""
        return (self.start_s + self.end_s) / 2

    @property
    def interval_s(self) -> float:
        """The length of the step."""
        return self.end_s - self.start_s

    @cached_property
    def speed(self) -> np.ndarray:
        """Length of the velocity, `(height, width)` in pixels per second."""
        return cv2.magnitude(*cv2.split(self.velocity))

    def within(self, rows: slice, columns: slice) -> "Flow":
        """The same step in a part of the picture."""
        maps = {name: getattr(self, name) for name in _MAPS if getattr(self, name) is not None}
        parts: dict[str, Any] = {name: item[rows, columns].copy() for name, item in maps.items()}
        return replace(self, **parts)


def dense_flow(
    frames: Iterable[tuple[float, np.ndarray]], *, backward: bool = False
) -> Iterator[Flow]:
    """Stream the flow between successive frames, holding two frames at a time.

    Args:
        frames: `(time_s, pixels)` in order of time, with grey `(height, width)` uint8 pixels.
        backward: Also compute the flow in the other direction, which trackers check against.

    Yields:
        Steps that follow each other without a gap from the first frame to the last. A step spans
        several frames where a picture is repeated to fill a higher frame rate, so read its clock.
    """
    stream = FlowStream(backward=backward)
    for time_s, pixels in frames:
        yield from stream.push(time_s, pixels)
    yield from stream.finish()


def flow_solver(*, finest_scale: int, stride_px: int = 4) -> cv2.DISOpticalFlow:
    """Dense inverse search (Kroeger et al. 2016), on pictures halved `finest_scale` times."""
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    solver.setFinestScale(finest_scale)
    solver.setPatchStride(stride_px)
    solver.setGradientDescentIterations(8)
    solver.setVariationalRefinementIterations(0)
    return solver


class FlowStream:
    """`dense_flow` for a caller that feeds several streams from one pass over a video."""

    def __init__(self, *, backward: bool = False, solver: cv2.DISOpticalFlow | None = None) -> None:
        self._backward = backward
        self._solver = solver or flow_solver(finest_scale=1)  # a coarser one loses bows and lips
        self._pixels: np.ndarray | None = None
        self._times_s: list[float] = []  # when the held picture was shown
        self._still, self._camera = False, CameraFollower()

    def push(self, time_s: float, pixels: np.ndarray) -> list[Flow]:
        """Take the next frame and return the steps that it completes."""
        pixels = np.ascontiguousarray(pixels)
        if pixels.ndim != 2 or pixels.dtype != np.uint8:
            raise ValueError(f"Flow needs grey uint8 frames, not {pixels.dtype} {pixels.shape}.")
        if self._pixels is None:
            self._pixels, self._times_s = pixels, [time_s]
            return []
        if time_s <= self._times_s[-1]:
            return []
        start_s = self._times_s[0]
        if pixels.shape != self._pixels.shape:
            flow = _motionless(start_s, time_s, self._pixels, cut=True)
        elif _difference(self._pixels, pixels).max() < REPEAT_GREY_LEVELS:
            self._times_s.append(time_s)
            self._still = self._still or time_s - start_s > MAX_REPEAT_S
            return self.finish() if self._still else []
        else:
            flow = self._between(start_s, time_s, self._pixels, pixels)
        self._pixels, self._times_s, self._still = pixels, [time_s], False
        return [flow]

    def finish(self) -> list[Flow]:
        """Return the steps during which the last picture was held."""
        if self._pixels is None:
            return []
        times_s, self._times_s = self._times_s, self._times_s[-1:]
        return [_motionless(start_s, end_s, self._pixels) for start_s, end_s in pairwise(times_s)]

    def _between(self, start_s: float, end_s: float, first: np.ndarray, second: np.ndarray) -> Flow:
        displacement = self._solve(first, second)
        change = _difference(first, second)
        if _is_cut(first, second, displacement, change):
            return _motionless(start_s, end_s, first, cut=True)
        own_motion = displacement
        camera = self._camera(start_s, first, displacement)
        if camera is not None:
            background = camera_field(camera, first.shape)
            own_motion = displacement - background
            # Borders and captions stay put while the camera moves, hence the minimum.
            change = np.minimum(change, _difference(first, pull_back(second, background, first)))
        # DIS spreads a subject's motion over flat surroundings; nothing changes there.
        sample = change[::4, ::4].ravel()
        noise = float(np.partition(sample, sample.size // 4)[sample.size // 4])
        moved = np.clip(change / (MIN_CHANGE_GREY_LEVELS + 1.5 * noise) - 1, 0, 1)
        per_second = moved * _textured(first) / np.float32(end_s - start_s)
        velocity = own_motion * cv2.merge([per_second, per_second])
        backward = self._solve(second, first) if self._backward else None
        residual = np.minimum(change, _difference(first, pull_back(second, displacement, first)))
        maps = first, velocity, displacement, change, backward
        return Flow(start_s, end_s, *maps, residual=residual, camera=camera)

    def _solve(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        height, width = first.shape
        if min(height, width) < MIN_SIDE_PX:
            padding = (
                (0, max(0, MIN_SIDE_PX - height)),
                (0, max(0, MIN_SIDE_PX - width)),
            )
            first, second = (
                np.pad(first, padding, "edge"),
                np.pad(second, padding, "edge"),
            )
        field = self._solver.calc(first, second, None)  # type: ignore[call-overload]
        return np.ascontiguousarray(field[:height, :width])


def _motionless(start_s: float, end_s: float, pixels: np.ndarray, *, cut: bool = False) -> Flow:
    zeros = np.zeros((*pixels.shape, 2), np.float32)
    return Flow(
        start_s,
        end_s,
        pixels,
        zeros,
        zeros,
        np.zeros(pixels.shape, np.float32),
        cut=cut,
    )


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return cv2.boxFilter(cv2.absdiff(first, second), cv2.CV_32F, (5, 5))


def _textured(pixels: np.ndarray) -> np.ndarray:
    """From 0 on a flat patch, where flow only follows the noise, to 1 where there is detail."""
    smooth = cv2.blur(pixels, (3, 3))
    contrast = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((7, 7), np.uint8))
    return np.clip(contrast / np.float32(MIN_CONTRAST_GREY_LEVELS) - 1, 0, 1)


def pull_back(second: np.ndarray, displacement: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The second frame on the grid of the first, which fills in for what has left the picture."""
    places = pixel_grid(*first.shape) + displacement
    return cv2.remap(second, places, None, cv2.INTER_LINEAR, first.copy(), cv2.BORDER_TRANSPARENT)


def _is_cut(
    first: np.ndarray, second: np.ndarray, displacement: np.ndarray, change: np.ndarray
) -> bool:
    """Whether much of the picture changed and its detail does not match even after warping."""
    changed = change[::4, ::4] > 10
    if changed.mean() < CUT_CHANGED_SHARE:
        return False
    places = pixel_grid(*first.shape) + displacement
    warped = cv2.remap(second, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    # Borders and logos stay through a cut, so only what changed is compared.
    before, after = (_detail(one)[::4, ::4][changed] for one in (first, warped))
    contrast = np.abs(before).mean() + np.abs(after).mean()
    return bool(np.abs(before - after).mean() >= CUT_MISMATCH * contrast)


def _detail(pixels: np.ndarray) -> np.ndarray:
    return cv2.boxFilter(pixels, cv2.CV_32F, (3, 3)) - cv2.boxFilter(pixels, cv2.CV_32F, (9, 9))
