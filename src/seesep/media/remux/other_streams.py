"""Carries a file's subtitles, further tracks, covers and attachments over into a new file."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.media.container import interleaved_packets, open_container, origin_s
from seesep.media.copying import LATEST_START_S, copied_stream
from seesep.media.remux.features import copy_tags
from seesep.media.text import printable

_MARKS = av.stream.Disposition
_TEXT_CODECS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}
_KINDS = {"audio": "sound", "video": "picture"}
_COVERS = {"png": ("cover.png", "image/png"), "mjpeg": ("cover.jpg", "image/jpeg")}


def describe_stream(stream: Any) -> str:
    """What a message calls a stream, such as `subtitle track 2 (fra)`."""
    if stream.type == "attachment":
        return f"attachment {printable(stream.name)}"
    if stream.disposition & _MARKS.attached_pic:
        return "cover picture"
    same_type = [one.index for one in stream.container.streams if one.type == stream.type]
    language = "" if stream.language in (None, "und") else f" ({printable(stream.language)})"
    kind = _KINDS.get(stream.type, stream.type)
    return f"{kind} track {same_type.index(stream.index) + 1}{language}"


@dataclass
class OtherStreams:
    """The streams that go with an excerpt of `source` into `target`.

    Attributes:
        left_out: What could not be carried over, in words.
    """

    source: InputContainer
    target: Any
    start_s: float
    duration_s: float
    left_out: list[str] = field(default_factory=list)
    _copies: dict[int, Any] = field(default_factory=dict)
    _converted: set[int] = field(default_factory=set)

    def add(self, stream: Any) -> None:
        """Add `stream` to the new file, or name it in `left_out`."""
        kind, is_cover = self.target.format.name, stream.disposition & _MARKS.attached_pic
        if kind == "matroska" and (is_cover or stream.type == "attachment"):
            if self._attach(stream):
                return
        elif (copy := self._copy(stream)) is not None:
            copy_tags(stream, copy, self.start_s)
            # The new sound and the main picture are the ones that play.
            playing = 0 if stream.type == "subtitle" else _MARKS.default.value
            copy.disposition = stream.disposition.value & ~playing
            self._copies[stream.index] = copy
            return
        self.left_out.append(describe_stream(stream))

    def pairs(self) -> list[tuple[Any, Any]]:
        """Each stream that has packets in the new file, with its copy."""
        return [(self.source.streams[index], copy) for index, copy in self._copies.items()]

    def packets(self) -> Iterator[Any]:
        """Those of all added streams that fall within the excerpt, on its clock."""
        streams = [self.source.streams[index] for index in self._copies]
        zero_s, last_dts = origin_s(self.source) + self.start_s, dict[int, int]()

        def note_damage() -> None:
            self.left_out.append("the damaged end of its other tracks")

        for packet in interleaved_packets(self.source, streams, note_damage) if streams else ():
            stream, copy = packet.stream, self._copies[packet.stream.index]
            if stream.disposition & _MARKS.attached_pic:
                packet.pts = packet.dts = 0
            elif not self._shift(packet, zero_s, last_dts.get(stream.index)):
                continue
            last_dts[stream.index] = packet.dts
            if stream.index in self._converted and (packet := _as_text(packet, copy)) is None:
                continue
            packet.stream = copy
            yield packet

    def _copy(self, stream: Any) -> Any:
        if stream.disposition & _MARKS.attached_pic:
            return copied_stream(self.target, stream) if self.target.format.name == "mp4" else None
        if stream.type == "video" and self.start_s > LATEST_START_S:
            return None  # it would begin between two key frames
        if stream.type not in ("audio", "video", "subtitle") or stream.codec_context is None:
            return None
        if (copy := copied_stream(self.target, stream)) is not None or stream.type != "subtitle":
            return copy
        decoder = stream.codec_context
        if not decoder.codec.text_sub:
            return None
        decoder.open(strict=False)
        copy = self.target.add_stream(_TEXT_CODECS[self.target.format.name])
        copy.codec_context.time_base = Fraction(1, 1000)
        copy.codec_context.subtitle_header = decoder.subtitle_header
        self._converted.add(stream.index)
        if decoder.name in ("ass", "ssa"):
            self.left_out.append(f"the styles of {describe_stream(stream)}")
        return copy

    def _attach(self, stream: Any) -> bool:
        if stream.type == "attachment":
            name, mime_type, content = stream.name, stream.mimetype, stream.data
        elif stream.codec_context is not None and stream.codec_context.name in _COVERS:
            name, mime_type = _COVERS[stream.codec_context.name]
            name = stream.metadata.get("filename", name)
            with open_container(Path(self.source.name.removeprefix("file:"))) as again:
                content = bytes(next(again.demux(again.streams[stream.index])))
        else:
            return False
        self.target.add_attachment(
            printable(name or "attachment"), mime_type or "application/octet-stream", content
        )
        return True

    def _shift(self, packet: Any, zero_s: float, last_dts: int | None) -> bool:
        """Put a packet on the excerpt's clock, and say whether it belongs to the excerpt."""
        stamp = packet.dts if packet.pts is None else packet.pts
        if stamp is None:
            return False
        tick_s, length = float(packet.time_base), packet.duration or 0
        zero, kind = round(zero_s / tick_s), packet.stream.type
        pts = stamp - zero
        # Matroska stores no decoding times, and FFmpeg cannot work out the first few.
        guessed = pts - round(1 / tick_s) if last_dts is None else last_dts + 1
        dts = pts if kind != "video" else guessed if packet.dts is None else packet.dts - zero
        if dts * tick_s >= self.duration_s:
            return False
        if kind == "subtitle":  # a line that is on screen at either end is kept, and shortened
            if pts < 0 and pts + length <= 0:
                return False
            end = min(pts + length, self.duration_s / tick_s)
            pts = dts = max(pts, 0 if last_dts is None else last_dts + 1)
            packet.duration = max(round(end - pts), 0)
        elif kind == "audio" and (pts + length < 0 or (last_dts is not None and dts <= last_dts)):
            return False
        packet.pts, packet.dts = pts, dts
        return True


def _as_text(packet: Any, copy: Any) -> Any:
    """A subtitle in the codec of `copy`; None for one that only clears the screen."""
    subtitle = packet.stream.codec_context.decode2(packet)
    if subtitle is None or not any(line.dialogue.strip() for line in subtitle):
        return None
    converted = copy.codec_context.encode_subtitle(subtitle)
    converted.pts, converted.dts, converted.duration = packet.pts, packet.dts, packet.duration
    converted.time_base = packet.time_base
    return converted
