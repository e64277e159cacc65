"""A bank of single sounds, and random mixtures of them."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seesep.nets.ear import STFT
from seesep.progress import track
from seesep.training.ear import effects
from seesep.training.ear.players import soundfont_players
from seesep.training.ear.songs import Song, random_song
from seesep.training.ear.speakers import speaker

SAMPLES = 7 * STFT.rate_hz
MOST_SOURCES = 3
_SHARES = {
    "melody": 0.1,
    "percussion": 0.1,
    "impacts": 0.16,
    "speech": 0.19,
    "calls": 0.08,
    "singer": 0.07,
    "engine": 0.05,
    "texture": 0.04,
}
_KINDS = list(_SHARES)
_IN_BANDS = 0.21  # the remaining share of the bank
_BAND_CHANCE, _DRUMMER_CHANCE = 0.15, 0.5  # that a mixture is a band's, and that a band has one
_COUNT_CHANCES = (0.07, 0.63, 0.30)  # of one, two and three sources
_SAME_KIND = 0.22  # over chance, as sounds of one kind are the hard case
_EQ_KNOTS, _EQ_DB, _LEVEL_DB = 9, 5.0, 2.5
_EQ_AXIS = np.log1p(STFT.frequencies_hz().numpy() / 150)


class Bank(NamedTuple):
    """Single sounds.

    Attributes:
        sounds: At an RMS of 1, float16 `(sounds, samples)`.
        kinds: `(sounds,)`.
        bands: The indices of sounds that share a beat, chords and a room, `(bands, 3)`.
    """

    sounds: Tensor
    kinds: Tensor
    bands: Tensor

    def mixtures(self, count: int, frames: int, rng: np.random.Generator) -> Tensor:
        """The sources' spectra, complex `(count, 3, freq, frames)`; absent ones are zero.

        Each sound is played at another speed, through another equaliser and at another level.
        A band's players keep together.
        """
        samples = (frames - 1) * STFT.hop_samples
        sounds, gains = (
            torch.zeros(count, MOST_SOURCES, samples),
            np.zeros((count, MOST_SOURCES, STFT.bins), "f4"),
        )
        for item in range(count):
            together = len(self.bands) > 0 and rng.random() < _BAND_CHANCE
            for slot, index in enumerate(self._choose(together, rng)):
                if not (slot and together):
                    taken = min(round(samples * 2 ** rng.uniform(-0.25, 0.25)), SAMPLES)
                    first = rng.integers(SAMPLES - taken + 1)
                cut = self.sounds[None, None, index, first : first + taken].float()
                sounds[item, slot] = torch.nn.functional.interpolate(cut, samples, mode="linear")
                knots_db = rng.normal(0, _EQ_DB, _EQ_KNOTS)
                gain_db = np.interp(_EQ_AXIS, np.linspace(0, _EQ_AXIS[-1], _EQ_KNOTS), knots_db)
                gains[item, slot] = 10 ** (gain_db / 20)
        spectra, equaliser = STFT(sounds), torch.from_numpy(gains)
        power = torch.view_as_real(spectra.transpose(-1, -2)).square().sum(-3).sum(-1)
        kept = (power.sum(-1) + 1e-12) / ((power * equaliser.square()).sum(-1) + 1e-12)
        levels = torch.from_numpy(10 ** (rng.normal(0, _LEVEL_DB, kept.shape) / 20)).float()
        return spectra * (equaliser * (levels * kept.sqrt())[..., None])[..., None]

    def _choose(self, together: bool, rng: np.random.Generator) -> list[int]:
        count, kinds = 1 + rng.choice(MOST_SOURCES, p=_COUNT_CHANCES), self.kinds.numpy()
        if together:
            return list(rng.permutation(self.bands[rng.integers(len(self.bands))].numpy())[:count])
        chosen = [int(rng.integers(len(kinds)))]
        while len(chosen) < count:
            alike = rng.random() < _SAME_KIND
            chosen.append(rng.choice(np.flatnonzero((kinds == kinds[chosen[0]]) | (not alike))))
        return chosen


def render_bank(soundfonts: Sequence[Path], size: int, seed: int) -> Bank:
    """About `size` sounds of 7 s. The soundfonts share the music between them."""
    rng, sounds, kinds, bands = np.random.default_rng(seed), list[Tensor](), [], []

    def keep(name: str, sound: np.ndarray, room: np.random.Generator) -> bool:
        if audible := bool(sound.std() > 1e-6):  # a soundfont may have nothing on a key
            sounds.append(torch.from_numpy(effects.recorded(sound, room)).half())
            kinds.append(_KINDS.index(name))
        return audible

    for name, share in _SHARES.items():
        count = max(1, round(share * size))
        for sound in track(_dry(name, count, soundfonts, rng), f"Rendering {name}", count):
            keep(name, sound, rng)
    songs = [random_song(rng) for _ in range(max(1, round(_IN_BANDS * size / MOST_SOURCES)))]
    lineups = [
        ["melody", "melody", "percussion" if rng.random() < _DRUMMER_CHANCE else "melody"]
        for _ in songs
    ]
    parts = [(name, song) for song, names in zip(songs, lineups, strict=True) for name in names]
    played = _played(parts, soundfonts, rng)
    for names in track(lineups, "Rendering bands"):
        room = rng.integers(1 << 32)
        audible = [keep(name, next(played), np.random.default_rng(room)) for name in names]
        if all(audible):
            bands.append(range(len(sounds) - MOST_SOURCES, len(sounds)))
    return Bank(torch.stack(sounds), torch.tensor(kinds), torch.tensor(bands))


def _dry(
    name: str, count: int, soundfonts: Sequence[Path], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    if name in ("melody", "percussion"):
        return _played([(name, random_song(rng)) for _ in range(count)], soundfonts, rng)
    make = speaker if name == "speech" else getattr(effects, name)
    return (make(SAMPLES, rng) for _ in range(count))


def _played(
    parts: Sequence[tuple[str, Song]], soundfonts: Sequence[Path], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    each = math.ceil(len(parts) / len(soundfonts))
    for soundfont, first in zip(soundfonts, range(0, len(parts), each), strict=False):
        yield from soundfont_players(soundfont, parts[first : first + each], SAMPLES, rng)
