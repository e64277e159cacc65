"""Moves streams into a new file as they are, which costs no time and no quality."""

import io
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.errors import InputError
from seesep.media.audio import Audio
from seesep.media.channels import stereo_or_mono
from seesep.media.container import is_spliceable, open_container, origin_s, packets, picture_stream
from seesep.media.video import Video
from seesep.media.writing import Feed, encoded_sound, mux, output_container

LATEST_START_S = 0.1  # players disagree about a picture that starts later
_REORDER_S = 0.5  # files are searched by decoding time, which runs up to this far ahead
_MOST_REORDERED = 16  # frames, in H.264


class CannotCopy(Exception):
    """The new file cannot hold the picture as it is."""


def copy_video(path: Path, video: Video, audio: Audio | None) -> bool:
    """Write `video` with `audio` as MP4 without encoding the picture, if every player can show it.

    Returns:
        Whether that was possible. If not, nothing is written.
    """
    if (stored := video.portable_file()) is None:
        return False
    try:
        with open_container(stored[0]) as source, output_container(path) as target:
            feeds = [copied_picture(target, source, stored[1], video.duration_s)]
            feeds += [encoded_sound(target, stereo_or_mono(audio))] if audio else []
            mux(target, *(feed.packets for feed in feeds))
    except (CannotCopy, av.FFmpegError, ValueError):  # a failure to write is an OutputError by now
        return False
    return True


def copied_picture(
    target: Any, source: InputContainer, start_s: float, duration_s: float, *, late: bool = False
) -> Feed:
    """Add the picture of `source`. An excerpt begins at the key frame before it.

    Args:
        target: The new file. It tells players which frames to skip.
        source: Not read yet.
        start_s: Of the excerpt, on the clock that a player shows.
        duration_s: Of the excerpt.
        late: Whether the picture may start late, if it does so in `source`.

    Raises:
        CannotCopy: Here, or while the packets are read.
    """
    can_skip = target.format.name in ("mp4", "mov")
    if is_spliceable(source) or (start_s > LATEST_START_S and not can_skip):
        raise CannotCopy
    if (copy := copied_stream(target, picture_stream(source))) is None:
        raise CannotCopy
    return Feed(copy, _picture_packets(source, copy, start_s, duration_s, late))


def copied_stream(target: Any, stream: Any) -> Any:
    """Add a stream for the packets of `stream`; None if this kind of file cannot hold them."""
    if stream.codec_context is None:
        return None
    for tag in _codec_tags(stream):
        # A container has no way to ask this, and a stream that was added cannot be taken out.
        try:
            with av.open(io.BytesIO(), "w", target.format.name) as trial:
                _add_copy(trial, stream, tag)
                trial.start_encoding()
        except (av.FFmpegError, ValueError):
            continue
        return _add_copy(target, stream, tag)
    return None


def _codec_tags(stream: Any) -> list[str | None]:
    """By preference. Apple's players need `hvc1` for HEVC, and ProRes has its flavour there."""
    if stream.type != "video":
        return [None]
    tag = stream.codec_context.codec_tag
    kept = (
        [tag] if tag.isalnum() and stream.container.format.name.startswith(("mov", "mat")) else []
    )
    return [*kept, *["hvc1"] * (stream.codec_context.name == "hevc"), None]


def _add_copy(target: Any, stream: Any, tag: str | None) -> Any:
    copy = target.add_stream_from_template(stream, opaque=True)
    if tag is not None:
        copy.codec_context.codec_tag = tag
    if stream.type == "video" and stream.average_rate:  # a timecode is counted in it
        copy.codec_context.framerate = stream.average_rate
    if stream.type == "video" and stream.sample_aspect_ratio:  # it may stand in the container only
        copy.codec_context.sample_aspect_ratio = stream.sample_aspect_ratio
    return copy


def join_streams(path: Path, picture_file: Path, sound_file: Path) -> None:
    """Write the picture of one file and the sound of another, on their own clocks, as one."""
    with open_container(picture_file) as seen, open_container(sound_file) as heard:
        if not heard.streams.audio:
            raise InputError(f"{sound_file}: has no sound track")
        with output_container(path) as target:
            streams = (seen, picture_stream(seen)), (heard, heard.streams.audio[0])
            copies = [_copied(source, one, _add_copy(target, one, None)) for source, one in streams]
            mux(target, *copies)


def _copied(source: InputContainer, stream: Any, copy: Any) -> Iterator[Any]:
    def refuse() -> None:
        raise InputError(f"{source.name.removeprefix('file:')}: is damaged or cut short")

    for packet in packets(source, stream, refuse):
        packet.stream = copy
        yield packet


def _picture_packets(
    source: InputContainer, copy: Any, start_s: float, duration_s: float, late: bool
) -> Iterator[Any]:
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
            raise CannotCopy
        pts = packet.pts - zero
        if first_pts is None or last_dts is None:
            if pts * tick_s > LATEST_START_S and (not late or start_s > _REORDER_S):
                raise CannotCopy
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
        raise CannotCopy
