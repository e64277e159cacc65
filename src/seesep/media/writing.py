"""Writes video files, each whole or not at all."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from seesep.media.audio import Audio
from seesep.media.channels import USUAL_LAYOUTS, fits_wav_mask, headroom_gain, stereo_or_mono
from seesep.media.container import ANY_TAGS
from seesep.media.video import Frame
from seesep.runtime.atomic import atomic_path

_CLOCK = Fraction(1, 90_000)
_OPUS_RATE_HZ, _AAC_RATES_HZ = 48_000, (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
# A negative `cpu-used` is a fixed effort. A positive one follows the clock, so that runs differ.
_VP8 = {"deadline": "realtime", "cpu-used": "-16", "b": "1M", "g": "60"}
# Without `cpu-independent`, x264's AVX-512 code reads memory that it never wrote, and runs differ.
_H264 = {"preset": "veryfast", "x264-params": "cpu-independent=1"}
# FFmpeg 9's default coder can loop for ever on a sound that follows digital silence, as in a stem.
_AAC = {"aac_coder": "twoloop"}
_BT601 = 6  # the matrix that RGB is converted with; untagged, players would guess BT.709 for HD
# The number of threads shapes the stream, so it is fixed. VP8's spin while they wait for a core.
_CODECS = {
    ".mkv": ("libx264", _H264, 4, "flac"),
    ".mp4": ("libx264", _H264, 4, "aac"),
    ".mov": ("libx264", _H264, 4, "aac"),
    ".webm": ("libvpx", _VP8, 1, "libopus"),
}
VIDEO_OUTPUTS = tuple(_CODECS)
# AAC and Opus have one pair of surround channels up to 5.1, which FFmpeg calls the back ones.
_SAME_SURROUND = {"5.0(side)": "5.0", "5.1(side)": "5.1", "quad(side)": "quad"}
_SURROUND = {"aac": {"3.0", "4.0", "5.0", "5.1", "7.1"}, "libopus": set(USUAL_LAYOUTS.values())}


class Feed(NamedTuple):
    """A stream of a file that is being written, and its packets, which are made on demand."""

    stream: Any
    packets: Iterator[Any]


def write_video(
    path: Path, frames: Iterable[Frame], audio: Audio | None, *, fps: float, crf: int = 20
) -> None:
    """Encode RGB frames at their own times, with sound, in one or two channels.

    The suffix chooses: `.mkv` is H.264 with FLAC, `.mp4` and `.mov` H.264 with AAC, and `.webm`
    VP8 with Opus. An odd last row or column is dropped.
    The same input gives the same bytes.
    """
    with output_container(path) as container:
        feeds = [encoded_picture(container, frames, fps=fps, crf=crf)]
        feeds += [encoded_sound(container, stereo_or_mono(audio))] if audio else []
        mux(container, *(feed.packets for feed in feeds))


@contextmanager
def output_container(path: Path, **options: str) -> Iterator[Any]:
    """`open_output` for a file that appears whole or not at all."""
    with atomic_path(path) as partial, open_output(partial, **options) as container:
        yield container


def open_output(path: Path, **options: str) -> Any:
    """A new file of the kind that the suffix names, with no date or random identifier in it."""
    options["fflags"] = "+bitexact"
    return av.open(f"file:{path.resolve()}", "w", container_options=options, **ANY_TAGS)


def mux(container: Any, *streams: Iterable[Any]) -> None:
    """Write the packets of several streams in the order of their times."""
    for packet in heapq.merge(*streams, key=lambda packet: (packet.dts or 0) * packet.time_base):
        container.mux(packet)


def encoded_picture(container: Any, frames: Iterable[Frame], *, fps: float, crf: int = 20) -> Feed:
    """Add a stream of RGB frames, in the codec that goes with the kind of file."""
    codec, options, threads, _ = _CODECS[Path(container.name).suffix]
    frames = iter(frames)
    first = next(frames)
    height, width = (max(side // 2 * 2, 2) for side in first.pixels.shape[:2])
    rate = Fraction(fps).limit_denominator(1001)
    stream = container.add_stream(codec, rate, options={**options, "crf": str(crf)})
    encoder = stream.codec_context
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.time_base, encoder.colorspace, encoder.thread_count = _CLOCK, _BT601, threads
    return Feed(stream, _picture_packets(stream, chain([first], frames)))


def stored_layout(audio: Audio, suffix: str) -> str | None:
    """The layout under which a video file holds all channels of `audio`; None if it cannot."""
    if audio.channels <= 2:
        return "stereo" if audio.channels == 2 else "mono"
    codec, layout = _CODECS[suffix][-1], audio.layout or USUAL_LAYOUTS.get(audio.channels)
    if codec == "flac":
        return layout if audio.channels in USUAL_LAYOUTS and fits_wav_mask(layout) else None
    layout = _SAME_SURROUND.get(layout or "", layout)
    return layout if layout in _SURROUND[codec] else None


def encoded_sound(container: Any, audio: Audio) -> Feed:
    """Add a stream of sound, which must have a `stored_layout`."""
    suffix = Path(container.name).suffix
    codec, layout = _CODECS[suffix][-1], stored_layout(audio, suffix)
    audio = audio.scaled(headroom_gain([audio]))  # callers do this first, and tell the user
    kept = codec == "flac" or (codec == "aac" and audio.rate_hz in _AAC_RATES_HZ)
    options = _AAC if codec == "aac" else None
    stream = container.add_stream(codec, audio.rate_hz if kept else _OPUS_RATE_HZ, options=options)
    stream.codec_context.layout = layout
    if codec == "flac":
        stream.codec_context.format = "s32"
    else:
        stream.codec_context.bit_rate = 96_000 * audio.channels
    return Feed(stream, sound_packets(stream, audio))


def sound_packets(stream: Any, audio: Audio) -> Iterator[Any]:
    """Encode `audio`, whose channels are those of the stream."""
    for start, block in audio.blocks():
        # Interleaved, since PyAV mishandles eight or more planes.
        samples = block.T.reshape(1, -1).numpy()
        frame = av.AudioFrame.from_ndarray(samples, "flt", stream.codec_context.layout.name)
        frame.rate, frame.pts, frame.time_base = audio.rate_hz, start, Fraction(1, audio.rate_hz)
        yield from stream.encode(frame)
    yield from stream.encode(None)


def _picture_packets(stream: Any, frames: Iterable[Frame]) -> Iterator[Any]:
    stamp, encoder = -1, stream.codec_context
    for time_s, pixels in frames:
        pixels = np.ascontiguousarray(pixels[: encoder.height, : encoder.width])
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
        stamp = max(round(time_s / _CLOCK), stamp + 90 if stamp >= 0 else 0)
        frame.pts, frame.time_base = stamp, _CLOCK
        yield from stream.encode(frame)
    yield from stream.encode(None)
