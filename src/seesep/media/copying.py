"""Moves streams into a new file as they are, which costs no time and no quality."""

import heapq
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.errors import InputError
from seesep.media.audio import Audio
from seesep.media.container import is_spliceable, open_container, origin_s, packets, picture_stream
from seesep.media.video import Video
from seesep.media.writing import VIDEO_OUTPUTS, mux_with_sound, output_container

_REORDER_S = 0.5  # files are searched by decoding time, which runs up to this far ahead
_MOST_REORDERED = 16  # frames, in H.264
_LATEST_START_S = 0.1  # players disagree about a picture that starts later


class _Unfit(Exception):
    """The picture's timestamps cannot be carried over."""


def copy_video(path: Path, video: Video, audio: Audio | None) -> bool:
    """Write `video` with `audio` as MP4 without encoding the picture, if every player can show it.

    An excerpt begins at the key frame before it, and the file tells players what to skip.

    Returns:
        Whether that was possible. If not, nothing is written.
    """
    stored = video.portable_file()
    return stored is not None and _copy(path, *stored, video.duration_s, audio)


def copy_any_picture(path: Path, file: Path, start_s: float, audio: Audio) -> bool:
    """Write the picture of `file` from `start_s` on with `audio`, whatever its codec.

    Returns:
        Whether the kind of file that `path` names can hold it as it is. If not, nothing is written.
    """
    with open_container(file) as source:
        if is_spliceable(source):  # its clock may jump
            return False
        # Only MP4 and MOV can tell a player to skip the frames between a key frame and the start.
        if start_s > _LATEST_START_S and path.suffix not in (".mp4", ".mov"):
            return False
    return _copy(path, file, start_s, audio.duration_s, audio)


def _copy(path: Path, file: Path, start_s: float, duration_s: float, audio: Audio | None) -> bool:
    try:
        with open_container(file) as source, output_container(path) as target:
            copy = target.add_stream_from_template(picture_stream(source), opaque=True)
            pictures = _packets(source, copy, start_s, duration_s)
            mux_with_sound(target, pictures, audio, VIDEO_OUTPUTS[path.suffix])
    except (_Unfit, av.FFmpegError, ValueError):  # a failure to write is an OutputError by now
        return False
    return True


def join_streams(path: Path, picture_file: Path, sound_file: Path) -> None:
    """Write the picture of one file and the sound of another, on their own clocks, as one."""
    with open_container(picture_file) as seen, open_container(sound_file) as heard:
        if not heard.streams.audio:
            raise InputError(f"{sound_file}: has no sound track")
        with output_container(path) as target:
            copies = [
                _copied(source, stream, target.add_stream_from_template(stream, opaque=True))
                for source, stream in (
                    (seen, picture_stream(seen)),
                    (heard, heard.streams.audio[0]),
                )
            ]
            for packet in heapq.merge(*copies, key=lambda one: (one.dts or 0) * one.time_base):
                target.mux(packet)


def _copied(source: InputContainer, stream: Any, copy: Any) -> Iterator[Any]:
    def refuse() -> None:
        raise InputError(f"{source.name.removeprefix('file:')}: is damaged or cut short")

    for packet in packets(source, stream, refuse):
        packet.stream = copy
        yield packet


def _packets(source: InputContainer, copy: Any, start_s: float, duration_s: float) -> Iterator[Any]:
    stream = picture_stream(source)
    tick_s = float(stream.time_base)
    zero = round((origin_s(source) + start_s) / tick_s)
    if start_s > _REORDER_S:
        source.seek(zero - round(_REORDER_S / tick_s), stream=stream)
    first_pts = last_dts = None
    for packet in dropwhile(lambda packet: not packet.is_keyframe, source.demux(stream)):
        if not packet.size or packet.is_corrupt:
            continue
        if packet.pts is None:
            raise _Unfit
        pts = packet.pts - zero
        if first_pts is None or last_dts is None:
            if pts * tick_s > _LATEST_START_S:
                raise _Unfit
            first_pts, last_dts = pts, pts - _MOST_REORDERED - 1
            dts = last_dts + 1 if packet.dts is None else packet.dts - zero
        elif pts < first_pts:
            continue  # it refers to pictures before the key frame
        else:  # Matroska stores no decoding times, and FFmpeg cannot work out the first few
            dts = last_dts + 1 if packet.dts is None else max(packet.dts - zero, last_dts + 1)
        if dts * tick_s >= duration_s:
            break
        packet.pts, packet.dts, packet.stream, last_dts = pts, dts, copy, dts
        yield packet
    if last_dts is None or last_dts < 0:
        raise _Unfit
