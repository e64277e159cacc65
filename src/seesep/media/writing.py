"""Writes video files, each whole or not at all."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np

from seesep.atomic import atomic_path
from seesep.media.audio import Audio
from seesep.media.channels import headroom_gain, stereo_or_mono
from seesep.media.video import Frame

_CLOCK = Fraction(1, 90_000)
_OPUS_RATE_HZ, _AAC_RATES_HZ = 48_000, (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
# A negative `cpu-used` is a fixed effort. A positive one follows the clock, so that runs differ.
_VP8 = {"deadline": "realtime", "cpu-used": "-16", "b": "1M", "g": "60"}
# Without `cpu-independent`, x264's AVX-512 code reads memory that it never wrote, and runs differ.
_H264 = {"preset": "veryfast", "x264-params": "cpu-independent=1"}
_BT601 = 6  # the matrix that RGB is converted with; untagged, players would guess BT.709 for HD
# The number of threads shapes the stream, so it is fixed. VP8's spin while they wait for a core.
_CODECS = {
    ".mkv": ("libx264", _H264, 4, "flac"),
    ".mp4": ("libx264", _H264, 4, "aac"),
    ".mov": ("libx264", _H264, 4, "aac"),
    ".webm": ("libvpx", _VP8, 1, "libopus"),
}


VIDEO_OUTPUTS = {suffix: codecs[-1] for suffix, codecs in _CODECS.items()}  # with the sound's codec


def write_video(
    path: Path, frames: Iterable[Frame], audio: Audio | None, *, fps: float, crf: int = 20
) -> None:
    """Encode RGB frames at their own times, with sound, in one or two channels.

    The suffix chooses: `.mkv` is H.264 with FLAC, `.mp4` and `.mov` H.264 with AAC, and `.webm`
    VP8 with Opus. An odd last row or column is dropped.
    The same input gives the same bytes.
    """
    picture_codec, options, threads, sound_codec = _CODECS[path.suffix]
    frames = iter(frames)
    first = next(frames)
    height, width = (max(side // 2 * 2, 2) for side in first.pixels.shape[:2])
    with output_container(path) as container:
        rate = Fraction(fps).limit_denominator(1001)
        picture = container.add_stream(picture_codec, rate, options={**options, "crf": str(crf)})
        picture.width, picture.height, picture.pix_fmt = width, height, "yuv420p"
        picture.codec_context.time_base, picture.codec_context.colorspace = _CLOCK, _BT601
        picture.codec_context.thread_count = threads
        packets = _picture_packets(picture, chain([first], frames))
        mux_with_sound(container, packets, audio, sound_codec)


@contextmanager
def output_container(path: Path, **options: str) -> Iterator[Any]:
    """A new file of the kind that the suffix names, with no date or random identifier in it."""
    options["fflags"] = "+bitexact"
    with (
        atomic_path(path) as partial,
        av.open(f"file:{partial.resolve()}", "w", container_options=options) as container,
    ):
        yield container


def mux_with_sound(
    container: Any, pictures: Iterable[Any], audio: Audio | None, codec: str
) -> None:
    """Write the packets of a picture, and between them `audio` as a new stream."""
    sound = _sound_packets(container, codec, audio) if audio else iter(())
    waiting = next(sound, None)  # adds the stream, which must precede the first packet
    for packet in pictures:
        time_s = packet.dts * packet.time_base
        container.mux(packet)
        while waiting is not None and waiting.pts * waiting.time_base <= time_s:
            container.mux(waiting)
            waiting = next(sound, None)
    for packet in chain([] if waiting is None else [waiting], sound):
        container.mux(packet)


def _picture_packets(stream: Any, frames: Iterable[Frame]) -> Iterator[Any]:
    stamp = -1
    for time_s, pixels in frames:
        pixels = np.ascontiguousarray(pixels[: stream.height, : stream.width])
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
        stamp = max(round(time_s / _CLOCK), stamp + 90 if stamp >= 0 else 0)
        frame.pts, frame.time_base = stamp, _CLOCK
        yield from stream.encode(frame)
    yield from stream.encode(None)


def _sound_packets(container: Any, codec: str, audio: Audio) -> Iterator[Any]:
    audio = stereo_or_mono(audio)
    audio = audio.scaled(headroom_gain([audio]))  # callers do this first, and tell the user
    layout = "stereo" if audio.channels == 2 else "mono"
    kept = codec == "flac" or (codec == "aac" and audio.rate_hz in _AAC_RATES_HZ)
    stream = container.add_stream(codec, audio.rate_hz if kept else _OPUS_RATE_HZ, layout=layout)
    if codec == "flac":
        stream.format = "s32"
    else:
        stream.bit_rate = 96_000 * stream.layout.nb_channels
    for start, block in audio.blocks():
        frame = av.AudioFrame.from_ndarray(block.numpy(), "fltp", layout)
        frame.rate, frame.pts, frame.time_base = audio.rate_hz, start, Fraction(1, audio.rate_hz)
        yield from stream.encode(frame)
    yield from stream.encode(None)
