"""A bank of single sounds, and random mixtures of them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seesep.nets.ear import STFT
from seesep.progress import track
from seesep.training.ear import effects
from seesep.training.ear.players import soundfont_players, speaker

SAMPLES = 7 * STFT.rate_hz
MOST_SOURCES = 3
_SHARES = {
    "melody": 0.29,
    "percussion": 0.17,
    "impacts": 0.19,
    "speech": 0.13,
    "calls": 0.11,
    "engine": 0.06,
    "texture": 0.05,
}
_COUNT_CHANCES = (0.07, 0.63, 0.30)  # of one, two and three sources
_SAME_KIND = 0.2  # over chance, as sounds of one kind are the hard case
_EQ_KNOTS, _EQ_DB, _LEVEL_DB = 9, 5.0, 2.5


class Bank(NamedTuple):
    """Sounds at an RMS of 1, float16 `(sounds, samples)`, and the kind of each, `(sounds,)`."""

    sounds: Tensor
    kinds: Tensor

    def mixtures(self, count: int, frames: int, rng: np.random.Generator) -> Tensor:
        """The sources' spectra, complex `(count, 3, freq, frames)`; absent ones are zero.

        Each sound is played at another speed, through another equaliser and at another level.
        """
        samples, kinds = (frames - 1) * STFT.hop_samples, self.kinds.numpy()
        spectra = torch.zeros(
            count, MOST_SOURCES, frames, STFT.bins, dtype=torch.complex64
        ).transpose(-1, -2)
        axis = np.log1p(STFT.frequencies_hz().numpy() / 150)
        for item in spectra:
            chosen = [rng.integers(len(kinds))]
            for _ in range(rng.choice(MOST_SOURCES, p=_COUNT_CHANCES)):
                pool = np.flatnonzero((kinds == kinds[chosen[0]]) | (rng.random() > _SAME_KIND))
                chosen.append(rng.choice(pool))
            for slot, index in enumerate(chosen):
                taken = min(round(samples * 2 ** rng.uniform(-0.25, 0.25)), SAMPLES)
                first = rng.integers(SAMPLES - taken + 1)
                cut = self.sounds[index, first : first + taken].float()
                sound = torch.nn.functional.interpolate(cut[None, None], samples, mode="linear")[
                    0, 0
                ]
                gain_db = np.interp(
                    axis, np.linspace(0, axis[-1], _EQ_KNOTS), rng.normal(0, _EQ_DB, _EQ_KNOTS)
                )
                spectrum = STFT(sound)
                power = torch.view_as_real(spectrum.T).square().sum(0).sum(-1) + 1e-12
                gains = torch.from_numpy(10 ** (gain_db / 20)).float()
                level = (
                    10 ** (rng.normal(0, _LEVEL_DB) / 20)
                    * (power.sum() / (power @ gains.square())).sqrt()
                )
                item[slot] = spectrum * (gains * level)[:, None]
        return spectra


def render_bank(soundfont: Path, size: int, seed: int) -> Bank:
    """About `size` sounds of 7 s."""
    rng, sounds, kinds = np.random.default_rng(seed), [], []
    for kind, (name, share) in enumerate(_SHARES.items()):
        count = max(1, round(share * size))
        for sound in track(_dry(name, count, soundfont, rng), f"Rendering {name}", count):
            if sound.std() > 1e-6:  # a soundfont may have nothing on a key
                sounds.append(torch.from_numpy(effects.recorded(sound, rng)).half())
                kinds.append(kind)
    return Bank(torch.stack(sounds), torch.tensor(kinds))


def _dry(name: str, count: int, soundfont: Path, rng: np.random.Generator) -> Iterator[np.ndarray]:
    if name in ("melody", "percussion"):
        return soundfont_players(soundfont, name, count, SAMPLES, rng)
    make = speaker if name == "speech" else getattr(effects, name)
    return (make(SAMPLES, rng) for _ in range(count))
