"""The picture of a video file, as a player shows it."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from seesep.errors import InputError, warn
from seesep.media import limits
from seesep.media.container import decoded, open_container, origin_s
from seesep.media.video import Render, Size, Video

_SEEK_MARGINS_S = (0.0, 2.0, 15.0)  # streams with no index may land after the time asked for


def open_video(path: Path) -> Video:
    """The picture of a file, on the clock that a player shows."""
    return _VideoFile(path)


def has_picture(path: Path) -> bool:
    """Whether the file has a video stream. Cover art does not count."""
    with open_container(path) as container:
        return _picture_stream(container) is not None


def _picture_stream(container: InputContainer) -> Any:
    cover = av.stream.Disposition.attached_pic
    return next((item for item in container.streams.video if not item.disposition & cover), None)


class _VideoFile(Video):
    def __init__(self, path: Path) -> None:
        self._path, self._warned = path, False
        with open_container(path) as container:
            stream = _picture_stream(container)
            if stream is None:
                raise InputError(f"{path}: has no picture")
            if stream.codec_context is None:
                raise InputError(f"{path}: its picture is in a codec that cannot be decoded")
            self._check_size(stream.width, stream.height)
            frame = next(decoded(container, stream, lambda: None), None)
            if frame is None:
                raise InputError(f"{path}: no frame of its picture can be decoded")
            self._transposed, self._flip_x, self._flip_y = _orientation(frame)
            aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
            width, height = max(1, round(frame.width * aspect)), frame.height
            self._check_size(width, height)
            self.size = (height, width) if self._transposed else (width, height)
            self.fps = float(stream.average_rate or stream.guessed_rate or 25)
            self.duration_s = container.duration / av.time_base if container.duration else math.inf

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        targets_s = [start_s - margin for margin in _SEEK_MARGINS_S if start_s > margin]
        for target_s in [*targets_s, None]:
            with open_container(self._path) as container:
                frames = self._timed_frames(container, target_s)
                first = next(frames, None)
                if first is not None and (target_s is None or first[0] <= start_s):
                    scaler = VideoReformatter()
                    for time_s, frame in chain([first], frames):
                        yield time_s, partial(self._render, scaler, frame)
                    return

    def _timed_frames(
        self, container: InputContainer, seek_s: float | None
    ) -> Iterator[tuple[float, Any]]:
        stream, zero_s = _picture_stream(container), origin_s(container)
        stream.thread_type = "SLICE"  # frame threads swallow the errors of a damaged file
        if seek_s is not None:
            try:
                container.seek(int((seek_s + zero_s) / stream.time_base), stream=stream)
            except av.FFmpegError:
                return
        last_s, settled = None, seek_s is None
        for frame in decoded(container, stream, self._report_damage if settled else lambda: None):
            # After a seek, frames before the first key frame refer to pictures never decoded.
            settled = settled or (frame.key_frame and frame.time is not None)
            if not settled:
                continue
            if frame.time is not None and (last_s is None or frame.time - zero_s > last_s):
                last_s = frame.time - zero_s
            else:
                last_s = 0.0 if last_s is None else last_s + 1 / self.fps
            yield last_s, frame

    def _render(self, scaler: VideoReformatter, frame: Any, size: Size, gray: bool) -> np.ndarray:
        width, height = size[::-1] if self._transposed else size
        # Half the lines average the two fields of an interlaced frame, which removes the combing.
        lines = min(height, max(frame.height // 2, 1)) if frame.interlaced_frame else height
        form = "gray" if gray else "rgb24"
        pixels = scaler.reformat(frame, width, lines, form, interpolation="AREA").to_ndarray()
        if lines != height:
            pixels = cv2.resize(pixels, (width, height))
        if self._transposed:
            pixels = pixels.swapaxes(0, 1)
        return np.ascontiguousarray(
            pixels[:: -1 if self._flip_y else 1, :: -1 if self._flip_x else 1]
        )

    def _check_size(self, width: int, height: int) -> None:
        if max(width, height) > limits.MAX_SIDE_PX:
            raise InputError(
                f"{self._path}: its picture is {width} x {height}; "
                f"the limit is {limits.MAX_SIDE_PX} pixels a side"
            )

    def _report_damage(self) -> None:
        if not self._warned:
            warn(f"{self._path}: damaged parts of the picture were passed over")
        self._warned = True


def _orientation(frame: Any) -> tuple[bool, bool, bool]:
    """Whether to transpose, then mirror left to right, then top to bottom, by the display matrix."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return False, False, False
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)
