"""Writes sound and video files, each whole or not at all."""

import errno
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np
import soundfile

from seesep.atomic import atomic_path
from seesep.media.audio import Audio
from seesep.media.video import Frame

_WAV_LIMIT_BYTES = (1 << 32) - 4096
_CLOCK = Fraction(1, 90_000)
_ADD_PEAK_CHUNK = 0x1050  # a command of libsndfile
_OPUS_RATE_HZ, _AAC_RATES_HZ = 48_000, (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_CODECS = {
    ".mkv": ("libx264", {"preset": "veryfast"}, "flac"),
    ".mp4": ("libx264", {"preset": "veryfast"}, "aac"),
    ".webm": ("libvpx", {"deadline": "realtime", "cpu-used": "8", "b": "1M"}, "libopus"),
}


def write_wav(path: Path, audio: Audio) -> None:
    """Write float WAV, as RF64 past 4 GB. The same sound gives the same bytes."""
    form = "RF64" if 4 * audio.samples * audio.channels > _WAV_LIMIT_BYTES else "WAV"
    with atomic_path(path) as partial, partial.open("wb", buffering=0) as raw:
        try:
            with soundfile.SoundFile(
                raw.fileno(),
                "w",
                audio.rate_hz,
                audio.channels,
                "FLOAT",
                format=form,
                closefd=False,
            ) as file:
                # The PEAK chunk holds the time of writing, and soundfile has no switch for it.
                soundfile._snd.sf_command(file._file, _ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)
                for _, block in audio.blocks():
                    file.write(block.T.numpy())
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts on a short write
            raise OSError(
                errno.ENOSPC, "the disk is full, or the file is too large for it"
            ) from None


def write_video(
    path: Path, frames: Iterable[Frame], audio: Audio | None, *, fps: float, crf: int = 20
) -> None:
    """Encode RGB frames at their own times, with sound, in one or two channels.

    The suffix chooses: `.mkv` is H.264 with FLAC, `.mp4` H.264 with AAC, `.webm` VP8 with Opus.
    An odd last row or column is dropped.
    """
    picture_codec, options, sound_codec = _CODECS[path.suffix]
    frames = iter(frames)
    first = next(frames)
    height, width = (max(side // 2 * 2, 2) for side in first.pixels.shape[:2])
    with atomic_path(path) as partial, av.open(f"file:{partial.resolve()}", "w") as container:
        rate = Fraction(fps).limit_denominator(1001)
        picture: Any = container.add_stream(
            picture_codec, rate, options={**options, "crf": str(crf)}
        )
        picture.width, picture.height, picture.pix_fmt = width, height, "yuv420p"
        picture.codec_context.time_base = _CLOCK
        sound = _sound_packets(container, sound_codec, audio) if audio else iter(())
        waiting, stamp = next(sound, None), -1
        for time_s, pixels in chain([first], frames):
            frame = av.VideoFrame.from_ndarray(
                np.ascontiguousarray(pixels[:height, :width]), "rgb24"
            )
            stamp = max(round(time_s / _CLOCK), stamp + 90 if stamp >= 0 else 0)
            frame.pts, frame.time_base = stamp, _CLOCK
            container.mux(picture.encode(frame))
            while waiting is not None and waiting.pts * waiting.time_base <= time_s:
                container.mux(waiting)
                waiting = next(sound, None)
        container.mux(picture.encode(None))
        for packet in chain([] if waiting is None else [waiting], sound):
            container.mux(packet)


def _sound_packets(container: Any, codec: str, audio: Audio) -> Iterator[Any]:
    layout = "stereo" if audio.channels == 2 else "mono"
    kept = codec == "flac" or (codec == "aac" and audio.rate_hz in _AAC_RATES_HZ)
    stream = container.add_stream(codec, audio.rate_hz if kept else _OPUS_RATE_HZ, layout=layout)
    if codec == "flac":
        stream.format = "s32"
    else:
        stream.bit_rate = 96_000 * stream.layout.nb_channels
    for start, block in audio.blocks():
        block = block if layout == "stereo" else block.mean(0, keepdim=True)
        frame = av.AudioFrame.from_ndarray(block.clamp(-1, 1).numpy(), "fltp", layout)
        frame.rate, frame.pts, frame.time_base = audio.rate_hz, start, Fraction(1, audio.rate_hz)
        yield from stream.encode(frame)
    yield from stream.encode(None)
