"""Writes sound files, each whole or not at all. The same sound gives the same bytes."""

import errno
from pathlib import Path

import soundfile

from seesep.config import SOUND_FORMATS
from seesep.errors import ConfigError
from seesep.media.audio import Audio
from seesep.media.channels import USUAL_LAYOUTS
from seesep.media.codecs import with_whole_mp3_delay
from seesep.media.writing import mux, output_container, sound_packets
from seesep.runtime.atomic import atomic_path

_WAV_LIMIT_BYTES = (1 << 32) - 4096
_ADD_PEAK_CHUNK = 0x1050  # a command of libsndfile
_CODECS = {"wav": "pcm_f32le", "wav16": "pcm_s16le", "flac": "flac", "mp3": "libmp3lame"}
_MP3_RATES_HZ = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_MP3_BIT_RATE = 128_000  # per channel
_FLAC_CHANNELS = 8


def check_format(name: str, audio: Audio, source: object) -> None:
    """Refuse a format that is unknown, or that cannot hold `audio`, which came from `source`."""
    if name not in SOUND_FORMATS:
        raise ConfigError(f"format={name}: choose from {', '.join(SOUND_FORMATS)}")
    if name == "flac" and audio.channels > _FLAC_CHANNELS:
        raise ConfigError(
            f"{source}: has {audio.channels} channels, and FLAC holds {_FLAC_CHANNELS}; use wav"
        )


def write_sound(path: Path, audio: Audio, name: str, layout: str | None = None) -> None:
    """Write a sound that is within full scale, unless the format is `wav`.

    Args:
        path: With the format's suffix.
        audio: For `mp3`, of one or two channels. It is resampled if MP3 lacks its rate.
        name: A key of `SOUND_FORMATS`.
        layout: FFmpeg's name for the loudspeakers of over two channels.
    """
    if name in ("wav", "wav16") and layout is None:
        write_wav(path, audio, "FLOAT" if name == "wav" else "PCM_16")
        return
    layout, rate_hz = (
        layout or USUAL_LAYOUTS.get(audio.channels, f"{audio.channels}c"),
        audio.rate_hz,
    )
    if name == "mp3":
        rate_hz = next((rate for rate in _MP3_RATES_HZ if rate >= rate_hz), _MP3_RATES_HZ[-1])
    with output_container(path, **({"rf64": "auto"} if "wav" in name else {})) as container:
        stream = container.add_stream(_CODECS[name], rate_hz)
        stream.codec_context.layout = layout
        if name == "flac":
            stream.codec_context.format = "s32"  # which FFmpeg stores in 24 bits
        elif name == "mp3":
            stream.codec_context.bit_rate = min(_MP3_BIT_RATE * audio.channels, 8 * rate_hz)
        packets = sound_packets(stream, audio)
        mux(container, with_whole_mp3_delay(packets) if name == "mp3" else packets)


def write_wav(path: Path, audio: Audio, subtype: str = "FLOAT") -> None:
    """Write WAV with no loudspeaker layout, as RF64 past 4 GB."""
    form = "RF64" if 4 * audio.samples * audio.channels > _WAV_LIMIT_BYTES else "WAV"
    with atomic_path(path) as partial, partial.open("wb", buffering=0) as raw:
        try:
            with soundfile.SoundFile(
                raw.fileno(),
                "w",
                audio.rate_hz,
                audio.channels,
                subtype,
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
