"""Writes a video file again with new sound, keeping all else that the new file can hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.media.audio import Audio
from seesep.media.container import open_container, origin_s, packets, picture_stream
from seesep.media.copying import LATEST_START_S, CannotCopy, copied_picture
from seesep.media.remux.features import copy_tags, features, lasting_tags, missing_tags
from seesep.media.remux.other_streams import OtherStreams, describe_stream
from seesep.media.video_file import geometry
from seesep.media.writing import Feed, encoded_sound, mux, open_output
from seesep.runtime.atomic import atomic_path

_SAME_END_S = 0.25  # decoders drop the padding at both ends of a sound track
_COVER = av.stream.Disposition.attached_pic

AddPicture = Callable[[Any], Feed]


@dataclass(frozen=True)
class Original:
    """The part of a video file that gets new sound.

    Attributes:
        track: The sound track that is replaced, from 1.
        start_s: Where the part begins, on the clock that a player shows.
        duration_s: Infinite if it goes on to the end of the file.
        sound_delay_s: How long after its beginning the new sound starts.
    """

    file: Path
    track: int
    start_s: float
    duration_s: float
    sound_delay_s: float

    @classmethod
    def around(cls, file: Path, track: int, start_s: float, duration_s: float) -> "Original":
        """The part for a stretch of a sound track.

        Where the stretch reaches an end of the track, the picture before or after it is kept.
        """
        first_s, last_s = _span_s(file, track)
        late = LATEST_START_S < start_s < first_s + _SAME_END_S and first_s > LATEST_START_S
        delay_s = start_s if late else 0.0
        whole_s = math.inf if start_s + duration_s > last_s - _SAME_END_S else delay_s + duration_s
        return cls(file, track, start_s - delay_s, whole_s, delay_s)


def remux(
    path: Path, original: Original, sound: Audio, picture: AddPicture | None = None
) -> list[str]:
    """Write `original` with `sound`, as the kind of file that the suffix of `path` names.

    Args:
        path: It appears whole or not at all.
        original: What everything but the sound comes from.
        sound: Within full scale, and with a `stored_layout`.
        picture: Adds another picture in place of a copy of the original's.

    Returns:
        What the original holds and the new file does not, in words.

    Raises:
        CannotCopy: The new file would not show the original's picture as the original does.
    """
    with atomic_path(path) as partial:
        try:
            left_out = _write(partial, original, sound, picture, other_streams=True)
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, OSError):
                raise
            try:  # one packet that the new file refuses must not cost the user the whole video
                left_out = _write(partial, original, sound, picture, other_streams=False)
            except (av.FFmpegError, ValueError) as error:
                raise error if picture or isinstance(error, OSError) else CannotCopy from None
        if picture is None and geometry(partial) != geometry(original.file):
            raise CannotCopy
        return [*left_out, *sorted(features(original.file) - features(partial))]


def _write(
    path: Path, original: Original, sound: Audio, picture: AddPicture | None, *, other_streams: bool
) -> list[str]:
    start_s, duration_s = original.start_s, original.duration_s
    with (
        open_container(original.file) as source,
        open_container(original.file) as second_reader,
        open_output(path, **_options(path, source)) as target,
    ):
        shown = picture_stream(source)
        replaced = source.streams.audio[original.track - 1 : original.track]
        feeds = [
            picture(target)
            if picture
            else copied_picture(target, source, start_s, duration_s, late=True),
            encoded_sound(target, _delayed(sound, original.sound_delay_s)),
        ]
        pairs = list(zip([shown, *replaced], (feed.stream for feed in feeds), strict=False))
        for stream, copy in pairs:
            copy_tags(stream, copy, start_s)
            copy.disposition = (stream.disposition | av.stream.Disposition.default).value
        target.metadata.update(lasting_tags(source.metadata, start_s))
        target.set_chapters(_chapters(source, start_s, duration_s))
        others = OtherStreams(second_reader, target, start_s, duration_s)
        written = {stream.index for stream in (shown, *replaced)}
        # Covers come last, as a file does not keep their place among its tracks.
        for stream in sorted(second_reader.streams, key=lambda one: not _is_track(one)):
            if stream.index in written or _is_written_from_tags(stream):
                continue
            if other_streams:
                others.add(stream)
            else:
                others.left_out.append(describe_stream(stream))
        mux(target, *(feed.packets for feed in feeds), others.packets())
        tagged = [
            (describe_stream(stream), copy.index, dict(copy.metadata))
            for stream, copy in (*pairs, *others.pairs())
            if _is_track(stream)
        ]
    with open_container(path) as new:
        return others.left_out + [
            f"tag {key} of {name}"
            for name, index, tags in tagged
            for key in missing_tags(tags, new.streams[index].metadata)
        ]


def _options(path: Path, source: InputContainer) -> dict[str, str]:
    if path.suffix not in (".mp4", ".mov"):
        return {}
    options = {"strict": "unofficial"}  # or Dolby Vision, 3D and 360 degrees are not written
    # A phone's tags, such as com.apple.quicktime.make, need a form that has no place for a cover.
    covered = any(one.disposition & _COVER for one in source.streams)
    if not covered and any(key.lower().startswith("com.") for key in source.metadata):
        options["movflags"] = "use_metadata_tags"
    return options


def _is_track(stream: Any) -> bool:
    return stream.type != "attachment" and not stream.disposition & _COVER


def _is_written_from_tags(stream: Any) -> bool:
    """MP4 and MOV have a data track for the timecode and one for the chapters."""
    if stream.type != "data":
        return False
    is_text = stream.name == "bin_data" and stream.metadata.get("handler_name") != "GoPro MET"
    return "timecode" in stream.metadata or (is_text and bool(stream.container.chapters()))


def _chapters(source: Any, start_s: float, duration_s: float) -> list[Any]:
    chapters: list[Any] = []
    for chapter in source.chapters():
        tick_s, zero_s = float(chapter["time_base"]), origin_s(source) + start_s
        first_s = max(chapter["start"] * tick_s - zero_s, 0)
        last_s = min(chapter["end"] * tick_s - zero_s, duration_s)
        if last_s > 0 and first_s < duration_s:
            times = {"start": round(first_s / tick_s), "end": round(last_s / tick_s)}
            chapters.append({**chapter, **times, "id": len(chapters) + 1})
    return chapters


def _span_s(file: Path, track: int) -> tuple[float, float]:
    """From when to when a sound track has packets."""
    with open_container(file) as container:
        first_s, last_s = math.inf, -math.inf
        for stream in container.streams.audio[track - 1 : track]:
            for packet in packets(container, stream, lambda: None):
                if packet.pts is not None:
                    time_s = float(packet.pts * packet.time_base) - origin_s(container)
                    first_s = min(first_s, time_s)
                    last_s = max(last_s, time_s + float((packet.duration or 0) * packet.time_base))
        return (first_s, last_s) if first_s <= last_s else (0.0, math.inf)


def _delayed(sound: Audio, delay_s: float) -> Audio:
    if not delay_s:
        return sound
    delayed = Audio(sound.rate_hz, sound.channels)
    delayed.layout = sound.layout
    for start, block in sound.blocks():
        delayed.write(start + round(delay_s * sound.rate_hz), block)
    return delayed
