"""Moving pictures as streams of timed frames, and views of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from seesep.errors import InputError
from seesep.media.box import Box
from seesep.media.container import require_file

Size = tuple[int, int]  # width, height
Render = Callable[[Size, bool], np.ndarray]  # draws one frame at a size, in grey if True
_TICK_S = 1e-4  # timestamps closer than this are the same instant
_BACKDROP = 40


class Frame(NamedTuple):
    """A picture and when it appears: uint8 `(height, width, 3)` RGB, or `(height, width)` grey."""

    time_s: float
    pixels: np.ndarray


class Video(ABC):
    """A picture that is decoded on demand, one frame at a time.

    Attributes:
        size: `(width, height)` as a player shows it, after rotation and pixel aspect.
        fps: The mean frame rate. Frames need not be evenly spaced: go by their times.
        duration_s: Where the picture ends.
    """

    size: Size
    fps: float
    duration_s: float

    @abstractmethod
    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        """Each frame's time and a way to draw it, from the one shown at `start_s` or earlier."""

    def stored_file(self) -> tuple[Path, float] | None:
        """The file that holds just this picture, if there is one, and where in it this starts."""
        return None

    def portable_file(self) -> tuple[Path, float] | None:
        """`stored_file`, if the picture is in a form that every player shows."""
        return None

    def draft(self, pixels: int) -> "Video":
        """This picture for drawing at no more than this area, which may decode faster."""
        return self

    def scaled_size(self, height: int | None) -> Size:
        """The size of frames asked for at `height`."""
        if height is None:
            return self.size
        return max(1, round(self.size[0] * height / self.size[1])), height

    def frames(
        self,
        start_s: float = 0.0,
        stop_s: float | None = None,
        *,
        height: int | None = None,
        gray: bool = False,
        max_fps: float | None = None,
    ) -> Iterator[Frame]:
        """The frames that appear from `start_s` up to `stop_s`, thinned to about `max_fps`."""
        size = self.scaled_size(height)
        for time_s, render in self.renders(start_s, stop_s, max_fps=max_fps):
            yield Frame(time_s, render(size, gray))

    def renders(
        self, start_s: float = 0.0, stop_s: float | None = None, *, max_fps: float | None = None
    ) -> Iterator[tuple[float, Render]]:
        """`frames` for a caller who draws each at several sizes."""
        kept_s = -math.inf
        stop_s = self.duration_s if stop_s is None else min(stop_s, self.duration_s)
        for time_s, render in self.timeline(start_s):
            if time_s >= stop_s - _TICK_S:
                return
            due = max_fps is None or time_s - kept_s > 0.9 / max_fps
            if time_s >= start_s - _TICK_S and due:
                kept_s = time_s
                yield time_s, render

    def frame_count(self, stop_s: float, max_fps: float) -> int:
        """About how many `frames` gives from the start, for a progress bar."""
        return round(min(stop_s, self.duration_s) * self.fps / math.ceil(0.9 * self.fps / max_fps))

    def frames_at(
        self, times_s: Iterable[float], *, height: int | None = None, gray: bool = False
    ) -> Iterator[Frame]:
        """What is on screen at each of the rising times. The ends hold their frame."""
        size, cursor = self.scaled_size(height), _Cursor(self)
        for time_s in times_s:
            yield Frame(float(time_s), cursor.at(float(time_s))(size, gray))

    def excerpt(self, start_s: float, duration_s: float) -> "Video":
        """A part whose clock starts at `start_s`."""
        return _Excerpt(self, start_s, duration_s)

    def crop(self, box: Box) -> "Video":
        """The part of the picture inside `box`."""
        return _Crop(self, box.clipped(self.size))


def fitted_size(size: Size, pixels: float, *, enlarge: bool = False) -> Size:
    """`size`, scaled down to an area, or also up."""
    scale = math.sqrt(pixels / (size[0] * size[1]))
    scale = scale if enlarge else min(1.0, scale)
    return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))


def resized(pixels: np.ndarray, size: Size, gray: bool) -> np.ndarray:
    """An RGB picture at another size, in grey if asked."""
    if gray:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
    if pixels.shape[1::-1] == size:
        return pixels
    shrinking = size[1] < pixels.shape[0]
    return cv2.resize(pixels, size, interpolation=cv2.INTER_AREA if shrinking else cv2.INTER_CUBIC)


def read_picture(path: Path, size: Size | None = None) -> np.ndarray:
    """A JPEG or PNG file as RGB, at its own size or at `size`."""
    require_file(path)
    try:
        pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
    except cv2.error:  # OpenCV raises for a picture that is too large, and is silent otherwise
        pixels = None
    if pixels is None:
        raise InputError(f"{path}: not a picture that can be read")
    pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)
    return pixels if size is None else resized(pixels, size, False)


class Pictures(Video):
    """Evenly spaced RGB pictures, from an array or from any function of the frame number."""

    def __init__(self, picture: Callable[[int], np.ndarray], length: int, fps: float) -> None:
        self._picture, self._length = picture, length
        self.size, self.fps, self.duration_s = picture(0).shape[1::-1], fps, length / fps

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        for index in range(min(max(int(start_s * self.fps), 0), self._length - 1), self._length):
            yield index / self.fps, partial(self._render, index)

    def _render(self, index: int, size: Size, gray: bool) -> np.ndarray:
        return resized(self._picture(index), size, gray)


class Collage(Video):
    """Several videos side by side at one height, as one scene. `boxes` says where each is."""

    def __init__(self, panels: Sequence[Video], *, height: int = 240) -> None:
        self._panels, self.boxes, left = list(panels), [], 0
        for panel in panels:
            self.boxes.append(Box(left, 0, panel.scaled_size(height)[0], height))
            left += self.boxes[-1].w
        self.size = (left, height)
        self.fps = min(panel.fps for panel in panels)  # a faster clock would repeat frames
        self.duration_s = max(panel.duration_s for panel in panels)

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        cursors = [_Cursor(panel) for panel in self._panels]
        for index in count(int(max(min(start_s, self.duration_s), 0) * self.fps)):
            time_s = index / self.fps
            # Half a frame on picks each panel's nearest frame, whatever its own phase.
            renders = [cursor.at(time_s + 0.49 / self.fps) for cursor in cursors]
            yield time_s, partial(self._render, renders)
            if time_s + 1 / self.fps >= self.duration_s - _TICK_S:
                return

    def crop(self, box: Box) -> Video:
        return self._panels[self.boxes.index(box)] if box in self.boxes else super().crop(box)

    def _render(self, renders: list[Render], size: Size, gray: bool) -> np.ndarray:
        canvas = np.full((size[1], size[0]) + (() if gray else (3,)), _BACKDROP, np.uint8)
        for box, render in zip(self.boxes, renders, strict=True):
            x, y, w, h = box.scaled(size[0] / self.size[0], size[1] / self.size[1]).clipped(size)
            canvas[y : y + h, x : x + w] = render((w, h), gray)
        return canvas


class _Cursor:
    """Walks forward through a video, knowing which frame is on screen."""

    def __init__(self, video: Video) -> None:
        self._video = video
        self._timeline: Iterator[tuple[float, Render]] | None = None

    def at(self, time_s: float) -> Render:
        if self._timeline is None:
            self._timeline = self._video.timeline(time_s)
            self._shown, self._coming = next(self._timeline), next(self._timeline, None)
        while self._coming is not None and self._coming[0] <= time_s + _TICK_S:
            self._shown, self._coming = self._coming, next(self._timeline, None)
        return self._shown[1]


class _Excerpt(Video):
    def __init__(self, whole: Video, start_s: float, duration_s: float) -> None:
        self._whole, self._start_s = whole, start_s
        self.size, self.fps, self.duration_s = whole.size, whole.fps, duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        for time_s, render in self._whole.timeline(self._start_s + start_s):
            yield time_s - self._start_s, render

    def stored_file(self) -> tuple[Path, float] | None:
        stored = self._whole.stored_file()
        return stored and (stored[0], stored[1] + self._start_s)

    def portable_file(self) -> tuple[Path, float] | None:
        return self._whole.portable_file() and self.stored_file()

    def draft(self, pixels: int) -> Video:
        return _Excerpt(self._whole.draft(pixels), self._start_s, self.duration_s)

    def crop(self, box: Box) -> Video:
        return _Excerpt(self._whole.crop(box), self._start_s, self.duration_s)


class _Crop(Video):
    def __init__(self, whole: Video, box: Box) -> None:
        self._whole, self._box = whole, box
        self.size, self.fps, self.duration_s = (box.w, box.h), whole.fps, whole.duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        for time_s, render in self._whole.timeline(start_s):
            yield time_s, partial(self._render, render)

    def _render(self, render: Render, size: Size, gray: bool) -> np.ndarray:
        by_x, by_y = min(size[0] / self._box.w, 1), min(size[1] / self._box.h, 1)
        whole = Box(0, 0, *self._whole.size).scaled(by_x, by_y)[2:]
        x, y, w, h = self._box.scaled(by_x, by_y).clipped(whole)
        return resized(np.ascontiguousarray(render(whole, gray)[y : y + h, x : x + w]), size, False)
