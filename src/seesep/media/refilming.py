"""Views of a video as another camera or an editor would give it."""

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np

from seesep.media.video import Render, Size, Video


class Reframed(Video):
    """A video through a moving frame.

    Args:
        whole: What is filmed.
        size: Of the new picture.
        view: For a time, the `(2, 3)` map from a pixel of the new picture to one of `whole`.
            What lies outside `whole` is black.
    """

    def __init__(self, whole: Video, size: Size, view: Callable[[float], np.ndarray]) -> None:
        self._whole, self._view = whole, view
        self.size, self.fps, self.duration_s = size, whole.fps, whole.duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        for time_s, render in self._whole.timeline(start_s):
            yield time_s, partial(self._render, render, self._view(time_s))

    def _render(self, render: Render, view: np.ndarray, size: Size, gray: bool) -> np.ndarray:
        view = view @ np.diag([*np.divide(self.size, size), 1])
        # `whole` is drawn about as finely as the view shows it, so that nothing aliases.
        shrink = np.minimum(1, 1 / np.linalg.norm(view[:, :2], axis=1))
        width, height = np.maximum(1, np.round(self._whole.size * np.ceil(4 * shrink) / 4)).astype(
            int
        )
        view = view * np.divide((width, height), self._whole.size)[:, None]
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(render((int(width), int(height)), gray), view, size, flags=flags)


class Relit(Video):
    """A video in other light. For a time, `gains` gives the factors of red, green and blue."""

    def __init__(self, whole: Video, gains: Callable[[float], np.ndarray]) -> None:
        self._whole, self._gains = whole, gains
        self.size, self.fps, self.duration_s = whole.size, whole.fps, whole.duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        for time_s, render in self._whole.timeline(start_s):
            yield time_s, partial(self._render, render, self._gains(time_s))

    @staticmethod
    def _render(render: Render, gains: np.ndarray, size: Size, gray: bool) -> np.ndarray:
        frame = cv2.transform(render(size, False), np.diag(gains))
        return cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) if gray else frame


class Resized(Video):
    """A video stretched to another size."""

    def __init__(self, whole: Video, size: Size) -> None:
        self._whole = whole
        self.size, self.fps, self.duration_s = size, whole.fps, whole.duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        return self._whole.timeline(start_s)


class Retimed(Video):
    """Some of a video's frames.

    Args:
        whole: The video.
        shown: Whether the frame of a time is kept. The first always is.
        hold: Whether a dropped frame is replaced by the one before it, which keeps the frame rate.
    """

    def __init__(self, whole: Video, shown: Callable[[float], bool], *, hold: bool) -> None:
        self._whole, self._shown, self._hold = whole, shown, hold
        self.size, self.fps, self.duration_s = whole.size, whole.fps, whole.duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        last = None
        for time_s, render in self._whole.timeline(start_s):
            if last is None or self._shown(time_s):
                last = render
            elif not self._hold:
                continue
            yield time_s, last


class Joined(Video):
    """One video after another, at the size of the second."""

    def __init__(self, first: Video, second: Video) -> None:
        self._first, self._second = first, second
        self.size, self.fps = second.size, second.fps
        self.duration_s = first.duration_s + second.duration_s

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        change_s = self._first.duration_s
        if start_s < change_s:
            yield from self._first.timeline(start_s)
        for time_s, render in self._second.timeline(max(start_s - change_s, 0)):
            if time_s >= 0 or start_s >= change_s:
                yield time_s + change_s, render
