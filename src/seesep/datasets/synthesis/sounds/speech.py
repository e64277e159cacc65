"""Made-up words, spoken by Flite and eSpeak."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from seesep.datasets.synthesis.sounds.effects import RATE_HZ, Rng, spread
from seesep.errors import InputError
from seesep.media import read_audio

_FLITE_SHARE = 0.7  # its voices are modelled on recordings, while eSpeak has the greater variety
_FLITE_VOICES = ("slt", "slt", "slt", "rms", "awb", "awb", "kal16")  # slt is the only woman
_LANGUAGES = ("en-gb", "en-us", "de", "es", "it", "fr", "pl", "sv", "fi", "tr")
_VARIANTS = (
    *(f"m{number}" for number in range(1, 8)),
    *(f"f{number}" for number in range(1, 6)),
    *("klatt", "klatt2", "klatt3", "Annie", "linda", "steph"),
)
_ONSETS = (*"bdfghjklmnprstvwyz", "sh", "ch", "th", "st", "br", "pl")
_VOWELS = (*"aeiou", "ai", "ou", "ee", "oo", "ar", "or")


def speaker(samples: int, rng: Rng) -> np.ndarray:
    """Someone who says made-up words, `(samples,)`."""
    words = " ".join(_word(rng) for _ in range(round(3 * samples / RATE_HZ)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        command = (_flite if rng.random() < _FLITE_SHARE else _espeak)(words, path, rng)
        if not shutil.which(command[0]):
            raise InputError(f"{command[0]}: not found; install it to render speech")
        subprocess.run(command, check=True, capture_output=True)
        # Another speed is another size of throat.
        rate_hz = 200 * round(RATE_HZ * spread(rng, 0.88, 1.12) / 200)
        return read_audio(path).mono(rate_hz, 0, samples / rate_hz + 0.01)[:samples].numpy()


def _word(rng: Rng) -> str:
    syllables = (rng.choice(_ONSETS) + rng.choice(_VOWELS) for _ in range(rng.integers(1, 3)))
    mark = rng.choice(["", ",", ".", "?", "!"], p=[0.8, 0.08, 0.06, 0.03, 0.03])
    return "".join(syllables) + rng.choice(["", "n", "t", "s", "l"]) + mark


def _flite(words: str, path: Path, rng: Rng) -> list[str]:
    voice = str(rng.choice(_FLITE_VOICES))
    pitch_hz = spread(rng, 160, 260) if voice == "slt" else spread(rng, 85, 160)
    manner = {
        "int_f0_target_mean": pitch_hz,
        "int_f0_target_stddev": pitch_hz * rng.uniform(0.06, 0.22),
        "duration_stretch": spread(rng, 0.8, 1.35),
    }
    options = [part for key, value in manner.items() for part in ("--setf", f"{key}={value:.3f}")]
    return ["flite", "-voice", voice, *options, "-t", words, "-o", str(path)]


def _espeak(words: str, path: Path, rng: Rng) -> list[str]:
    voice = f"{rng.choice(_LANGUAGES)}+{rng.choice(_VARIANTS)}"
    options = ["-v", voice, "-s", str(rng.integers(120, 200)), "-p", str(rng.integers(30, 85))]
    return ["espeak-ng", *options, "-w", str(path), words]
