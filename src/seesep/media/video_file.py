"""The picture of a video file, as a player shows it."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from threading import get_ident
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from seesep.errors import InputError, warn
from seesep.media import limits
from seesep.media.container import (
    Splicer,
    declared_s,
    decoded,
    is_spliceable,
    open_container,
    origin_s,
    packets,
    picture_stream,
)
from seesep.media.video import Render, Size, Video

# By size, grey and thread: setting one up anew is slow, and two threads cannot share one.
_Scalers = dict[tuple[Size, bool, int], VideoReformatter]
_SEEK_MARGINS_S = (0.0, 2.0, 15.0)  # streams with no index may land after the time asked for
_FASTEST_FPS = 240  # a higher declared rate is usually the container's clock
_STALE_S = 1.0  # a frame stamped this little before the last is late; more, and the clock is wrong
_MISSING_S = 1.0
_KNOWN_MATRICES, _BT2020 = {0, 1, 2, 4, 5, 6, 7, 9}, 9  # those that FFmpeg's scaler converts
# Scaling the area down so far hides H.264's blocks, whose filter is a quarter of the decoding.
_DRAFT_AREA = 4
_PORTABLE_SIDE_PX = 4096
_PORTABLE_PROFILES = {"Constrained Baseline", "Baseline", "Main", "High"}


def open_video(path: Path) -> Video:
    """The picture of a file, on the clock that a player shows."""
    return _VideoFile(path)


def geometry(path: Path) -> tuple[Size, bool, bool, bool]:
    """The size at which a player shows a file's picture, and how it turns and mirrors it."""
    video = _VideoFile(path)
    return video.size, video._transposed, video._flip_x, video._flip_y


def has_picture(path: Path) -> bool:
    """Whether the file has a video stream. Cover art does not count."""
    with open_container(path) as container:
        return picture_stream(container) is not None


class _VideoFile(Video):
    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path.resolve()
        self._told: set[str] = set()
        self._deblocks = True
        with open_container(path) as container:
            stream = picture_stream(container)
            if stream is None:
                raise InputError(f"{path}: has no picture")
            if stream.codec_context is None:
                raise InputError(f"{path}: its picture is in a codec that cannot be decoded")
            self._check_size(stream.codec_context.width, stream.codec_context.height)
            frame = next(decoded(container, stream, _ignore), None)
            if frame is None:
                raise InputError(f"{path}: no frame of its picture can be decoded")
            self._transposed, self._flip_x, self._flip_y = _orientation(frame)
            aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
            width, height = max(1, round(frame.width * aspect)), frame.height
            self._check_size(width, height)
            self.size = (height, width) if self._transposed else (width, height)
            mirrored = self._transposed ^ self._flip_x ^ self._flip_y
            square = abs(aspect - 1) < 0.01
            self._portable = square and not mirrored and _is_plain(container, stream, frame)
            self._spliceable = is_spliceable(container)
            self.fps = _frame_rate(container, stream)
            length_s = None if self._spliceable else declared_s(container)
        self.duration_s = length_s or self._survey[0]

    @cached_property
    def _survey(self) -> tuple[float, bool]:
        """Where the picture ends and whether its clock jumps, from its packets alone."""
        with open_container(self._file) as container:
            stream, splicer, end_s = picture_stream(container), Splicer(), 0.0
            for packet in packets(container, stream, _ignore, splicer):
                if packet.pts is not None:
                    end_s = max(end_s, float(packet.pts * stream.time_base) - origin_s(container))
            return end_s + 1 / self.fps, splicer.spliced

    def stored_file(self) -> tuple[Path, float]:
        return self._file, 0.0

    def portable_file(self) -> tuple[Path, float] | None:
        return self.stored_file() if self._portable else None

    def draft(self, pixels: int) -> Video:
        draft = copy(self)
        draft._deblocks = self.size[0] * self.size[1] < _DRAFT_AREA * pixels
        return draft

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        seekable = not (self._spliceable and self._survey[1])
        targets_s = [start_s - early for early in _SEEK_MARGINS_S if seekable and start_s > early]
        for target_s in [*targets_s, None]:
            with open_container(self._file) as container:
                frames = self._timed_frames(container, target_s, start_s)
                first = next(frames, None)
                if first is not None and (target_s is None or first[0] <= start_s):
                    scalers: _Scalers = defaultdict(VideoReformatter)
                    for time_s, frame in chain([first], frames):
                        yield time_s, partial(self._render, scalers, frame)
                    self._check_end(time_s + float(frame.duration * frame.time_base))
                    return
        raise InputError(f"{self._path}: its picture can no longer be decoded")

    def _timed_frames(
        self, container: InputContainer, seek_s: float | None, start_s: float
    ) -> Iterator[tuple[float, Any]]:
        stream, zero_s = picture_stream(container), origin_s(container)
        stream.codec_context.thread_type = "SLICE"  # frame threads swallow the errors of damage
        if not self._deblocks and stream.codec_context.name == "h264":
            stream.codec_context.options = {"skip_loop_filter": "all"}
        if seek_s is not None:
            try:
                container.seek(int((seek_s + zero_s) / stream.time_base), stream=stream)
            except av.FFmpegError:
                return
        last_s, settled = None, seek_s is None
        by_arrival = container.format.name == "avi"  # it stores no times of presentation

        def on_damage() -> None:
            if settled:
                self._tell("damaged parts of the picture were passed over")

        for frame in decoded(container, stream, on_damage):
            stamp = frame.dts if by_arrival else frame.pts
            time_s = None if stamp is None else float(stamp * stream.time_base) - zero_s
            # After a seek, frames before the first key frame refer to pictures never decoded.
            settled = settled or (frame.key_frame and time_s is not None)
            if not settled:
                if time_s is not None and time_s > start_s:
                    return
                continue
            if last_s is None:
                last_s = time_s or 0.0
            elif time_s is None or time_s < last_s - _STALE_S:
                last_s += 1 / self.fps
            elif time_s > last_s:
                last_s = time_s
            else:
                continue
            self._check_size(frame.width, frame.height)
            yield last_s, frame

    def _render(self, scalers: _Scalers, frame: Any, size: Size, gray: bool) -> np.ndarray:
        width, height = size[::-1] if self._transposed else size
        lines = frame.height if frame.interlaced_frame else height
        form = "gray" if gray else "rgb24"
        if frame.colorspace not in _KNOWN_MATRICES:
            self._tell("its colour matrix is a rare one, so its colours are approximate")
            frame.colorspace = _BT2020
        try:
            scaled = scalers[size, gray, get_ident()].reformat(
                frame, width, lines, form, interpolation="AREA", threads=1
            )
        except av.FFmpegError:
            raise InputError(f"{self._path}: its form of pixels cannot be converted") from None
        pixels: np.ndarray = scaled.to_ndarray()
        if frame.interlaced_frame:
            # FFmpeg scales each field apart, which keeps the combing. Halving blends the two.
            blended = (width, min(height, max(lines // 2, 1)))
            pixels = cv2.resize(pixels, blended, interpolation=cv2.INTER_AREA)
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

    def _check_end(self, end_s: float) -> None:
        if end_s < self.duration_s - _MISSING_S:
            self._tell(
                f"the picture ends at {end_s:.1f} s of {self.duration_s:.1f} s; "
                "its last frame is held"
            )

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(f"{self._path}: {message}")


def _ignore() -> None:
    """Damage is reported when the frames are read for use."""


def _frame_rate(container: InputContainer, stream: Any) -> float:
    """The declared rate, or that of the next packets where a recorder wrote none."""
    if stream.average_rate and stream.average_rate <= _FASTEST_FPS:
        return float(stream.average_rate)
    stamps = {packet.pts for packet in islice(packets(container, stream, _ignore), 100)} - {None}
    if len(stamps) < 2:
        return 25.0
    return float((len(stamps) - 1) / ((max(stamps) - min(stamps)) * stream.time_base))


def _is_plain(container: InputContainer, stream: Any, frame: Any) -> bool:
    """Whether this is the H.264 that phones, browsers and editors all decode."""
    return (
        container.format.name.startswith(("mov", "matroska"))
        and stream.codec_context.name == "h264"
        and stream.profile in _PORTABLE_PROFILES
        and frame.format.name in ("yuv420p", "yuvj420p")
        and not frame.interlaced_frame
        and max(frame.width, frame.height) <= _PORTABLE_SIDE_PX
    )


def _orientation(frame: Any) -> tuple[bool, bool, bool]:
    """Whether the display matrix transposes, then mirrors left to right, then top to bottom."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return False, False, False
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)
