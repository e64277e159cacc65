"""Keeps written sound from clipping, and tells the user what that took."""

import math
from collections.abc import Sequence
from pathlib import Path

from seesep.errors import warn
from seesep.media import Audio
from seesep.media.channels import fits_wav_mask, headroom_gain, stereo_or_mono
from seesep.media.sound_files import write_sound

_LOSSY_CEILING = 10 ** (-1 / 20)  # a lossy codec raises peaks a little


def fitting_gain(sounds: Sequence[Audio], what: str, *, lossy: bool) -> float:
    """One gain for all `sounds`, so that they keep their balance and none clips."""
    gain = headroom_gain(sounds, _LOSSY_CEILING if lossy else 1.0)
    if gain < 1:
        warn(f"{what}: turned down by {-20 * math.log10(gain):.1f} dB, so that nothing clips")
    return gain


def write_together(
    paths: Sequence[Path], sounds: Sequence[Audio], name: str, layout: str | None, what: str
) -> float:
    """Write sounds in the format `name` under one gain, and return it. Float WAV needs none."""
    if name == "mp3" and sounds[0].channels > 2:
        warn(f"{what}: mixed down to stereo, since MP3 holds two channels")
        sounds, layout = [stereo_or_mono(sound, layout) for sound in sounds], None
    if not fits_wav_mask(layout):
        warn(f"{what}: WAV and FLAC cannot name the loudspeakers of {layout}; their order is kept")
    gain = 1.0 if name == "wav" else fitting_gain(sounds, what, lossy=name == "mp3")
    for path, sound in zip(paths, sounds, strict=True):
        write_sound(path, sound.scaled(gain), name, layout)
    return gain
