"""Random mixtures of the clips in a bank. Mixture i follows from the seed and i alone."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import irfft, next_fast_len, rfft
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import Dataset

from seesep.datasets.synthesis.sounds.effects import Rng
from seesep.dsp.stft import power_of
from seesep.dsp.warp import FrequencyWarp
from seesep.methods.fusion.network.embedding import bin_weights
from seesep.methods.fusion.network.grid import ROWS, STFT
from seesep.sound_classes import SOUND_CLASSES
from seesep.training.recipes.fusion.bank import GROUP, SAMPLES, SILENT, UNKNOWN, Bank

SLOTS = 4  # the most sources of a mixture
_COUNT_SHARES = (0.1, 0.62, 0.24, 0.04)  # of one to four sources
_ONE_GROUP_SHARE, _SAME_CLASS_SHARE = 0.3, 0.15
INSTRUMENTS = ("bowed", "plucked", "piano", "woodwind", "brass", "free_reed")
# The hardest mixtures, and the share of each among the late ones: voices only, instruments only.
_HARD = {("voice",): 0.2, INSTRUMENTS: 0.17}
_LEAST_HARD_SHARE = 0.1  # of the bank; fewer clips would be learned by heart
_BACKGROUND_SHARES = (0.6, 0.12)  # behind one source, and behind more
_TURNS_SHARE, _REST_SHARE, _LOW_PASS_SHARE = 0.1, 0.08, 0.08
_SPEED_OCTAVES, _EQ_KNOTS, _EQ_DB, _LEVEL_DB = 0.25, 9, 4.5, 3.0
_BINS_PER_FRAME = 14
_FREQUENCIES_HZ = STFT.frequencies_hz().numpy()
_EQ_AXIS = np.log1p(_FREQUENCIES_HZ / 150)
_BACKGROUND = SOUND_CLASSES.index("background")


class TrainingMixture(NamedTuple):
    """One training mixture, or with a leading axis a batch of them.

    Attributes:
        power: Of the mixture, `(freq, frames)`.
        bins: Of the mel grid, drawn by their weight, `(bins,)`. The loss is taken on these only.
        shares: Each source's part of each of them, `(bins, slots)`.
        classes: Of the sources; negative if it is not known or the slot is empty, `(slots,)`.
        files: For messages.
    """

    power: Tensor
    bins: Tensor
    shares: Tensor
    classes: Tensor
    files: str


class BankMixtures(Dataset[TrainingMixture]):
    """Endless. Each clip is played at another speed and level, and through another equaliser.

    From the number `hard_from` on, more of the mixtures are of voices or of instruments alone.
    """

    def __init__(self, bank: Bank, frames: int, seed: int, hard_from: float = math.inf) -> None:
        self._bank, self._frames, self._seed, self._hard_from = bank, frames, seed, hard_from
        self._classes, self._warp = bank.classes().ravel(), FrequencyWarp(STFT, ROWS, "mel")
        self._audible = np.flatnonzero(self._classes != SILENT)
        self._hard = [self.clips_of(names) for names in _HARD]

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process maps the bank again."""
        return {key: value for key, value in vars(self).items() if key != "_sounds"}

    def __getitem__(self, number: int) -> TrainingMixture:
        rng = np.random.default_rng([self._seed, number])
        among = self._hard_clips(rng) if number >= self._hard_from else None
        spectra, classes = self.sources(rng, among=among)
        mixture = spectra.sum(0)
        # Each source's part of the mixture's power, phase included: the mask with the best SDR.
        parts = self._warp(spectra.real * mixture.real + spectra.imag * mixture.imag)
        ranks = bin_weights(self._warp, parts.sum(0).clamp(min=0)).flatten().double().cumsum(0)
        count = _BINS_PER_FRAME * self._frames
        draws = torch.from_numpy((np.arange(count) + rng.random(count)) / count)
        bins = torch.searchsorted(ranks, draws * ranks[-1]).clamp(max=len(ranks) - 1)
        shares = F.normalize(parts.flatten(1)[:, bins].T.clamp(min=0), p=1, dim=1, eps=1e-20)
        return TrainingMixture(
            power_of(mixture),
            bins,
            F.pad(shares, (0, SLOTS - len(spectra))),
            F.pad(classes, (0, SLOTS - len(spectra)), value=UNKNOWN),
            str(self._bank.folder),
        )

    def sources(
        self, rng: Rng, count: int | None = None, among: np.ndarray | None = None
    ) -> tuple[Tensor, Tensor]:
        """Complex spectra `(sources, freq, frames)`, and their classes `(sources,)`.

        With a `count`, that many sound throughout. Otherwise some rest, and there may be noise.
        With `among`, the players are two or more of those clips.
        """
        free = count is None
        count = count or 1 + int(rng.choice(SLOTS, p=_COUNT_SHARES))
        if among is None:
            clips, together = self._choose(count, self._audible, rng)
        else:
            clips, together = self._choose(max(count - 1, 2), among, rng)
        levels_db, players = rng.normal(0, _LEVEL_DB, len(clips)), len(clips)
        noisy = free and players < SLOTS and rng.random() < _BACKGROUND_SHARES[players > 1]
        if noisy and (self._classes == _BACKGROUND).any():
            clips.append(rng.choice(np.flatnonzero(self._classes == _BACKGROUND)))
            levels_db = np.append(levels_db, rng.uniform(-20, -2))
        spectra = self.played(clips, levels_db, rng, players if together else 1, players * free)
        return spectra, torch.from_numpy(self._classes[clips])

    def clips_of(self, classes: Sequence[str]) -> np.ndarray:
        """The numbers of the clips of some of `SOUND_CLASSES`."""
        return np.flatnonzero(np.isin(self._classes, [SOUND_CLASSES.index(one) for one in classes]))

    def played(
        self, clips: list[int], levels_db: np.ndarray, rng: Rng, in_step: int, resting: int
    ) -> Tensor:
        """Complex `(clips, freq, frames)`.

        The first `in_step` clips are cut at one place, and the first `resting` may rest.
        """
        spectra = STFT(self._cuts(clips, in_step, rng))
        equalisers = torch.from_numpy(np.stack([_equaliser(rng) for _ in clips]))
        power = torch.view_as_real(spectra.mT).square().sum(1).sum(-1)
        kept = (power.sum(1) + 1e-12) / ((power * equalisers.square()).sum(1) + 1e-12)
        gains = equalisers * (kept.sqrt() * torch.from_numpy(10 ** (levels_db / 20)))[:, None]
        envelopes = np.ones((len(clips), self._frames))
        if resting:
            envelopes[:resting] = _rests(resting, self._frames, rng)
        gains = (gains * torch.from_numpy(_low_pass(rng))).float()[:, :, None]
        # Frames first, as the STFT lies in memory.
        gains = gains.mT * torch.from_numpy(envelopes).float()[..., None]
        return (spectra.mT * gains).mT

    @cached_property
    def _sounds(self) -> np.ndarray:
        return self._bank.sounds().reshape(-1, SAMPLES)

    def _hard_clips(self, rng: Rng) -> np.ndarray | None:
        """Now and then those of one of the hard kinds, if the bank has enough of them."""
        kind = int(np.searchsorted(np.cumsum(list(_HARD.values())), rng.random()))
        enough = kind < len(_HARD) and len(self._hard[kind]) >= _LEAST_HARD_SHARE * len(
            self._audible
        )
        return self._hard[kind] if enough else None

    def _choose(self, count: int, among: np.ndarray, rng: Rng) -> tuple[list[int], bool]:
        """The clips, and whether they are of one group."""
        chosen = [int(rng.choice(among))]
        group = chosen[0] // GROUP * GROUP + rng.permutation(GROUP)
        group = group[np.isin(group, among)]
        if rng.random() < _ONE_GROUP_SHARE and count <= len(group):
            return group[:count].tolist(), True
        own = self._classes[chosen[0]]
        while len(chosen) < count:
            alike = own != _BACKGROUND and rng.random() < _SAME_CLASS_SHARE
            chosen.append(rng.choice(np.flatnonzero(self._classes == own) if alike else among))
        return chosen, False

    def _cuts(self, clips: list[int], in_step: int, rng: Rng) -> Tensor:
        """`(clips, samples)`. The first `in_step` are cut at one place and played at one speed."""
        samples, cuts = (self._frames - 1) * STFT.hop_samples, []
        for slot, clip in enumerate(clips):
            if not 0 < slot < in_step:
                taken = round(samples * 2 ** (_SPEED_OCTAVES * rng.uniform(-1, 1)))
                taken = min(64 * next_fast_len(taken // 64), SAMPLES)
                first = rng.integers(SAMPLES - taken + 1)
            cut = self._sounds[clip, first : first + taken].astype(np.float32)
            # Band-limited, since interpolation would add partials that are not harmonics.
            cuts.append(irfft(rfft(cut, norm="forward"), samples, norm="forward"))
        return torch.from_numpy(np.stack(cuts))


def _equaliser(rng: Rng) -> np.ndarray:
    knots = np.linspace(0, _EQ_AXIS[-1], _EQ_KNOTS)
    gains = 10 ** (np.interp(_EQ_AXIS, knots, rng.normal(0, _EQ_DB, _EQ_KNOTS)) / 20)
    return (gains * _low_pass(rng)).astype(np.float32)


def _low_pass(rng: Rng) -> np.ndarray:
    """Now and then the edge that a codec or a telephone leaves, `(freq,)`."""
    edge_hz = rng.uniform(3400, 7800) if rng.random() < _LOW_PASS_SHARE else np.inf
    return np.clip((edge_hz - _FREQUENCIES_HZ) / 100, 1e-3, 1)


def _rests(players: int, frames: int, rng: Rng) -> np.ndarray:
    """Gains `(players, frames)`: the players take turns, or some of them rest for a while."""
    at = np.arange(frames)
    if players > 1 and rng.random() < _TURNS_SHARE:
        changes = (np.arange(players - 1) + 1 + rng.uniform(-0.4, 0.4, players - 1)) / players
        starts, stops = np.append(-1, changes) * frames, np.append(changes, 2) * frames
        starts += rng.normal(0, 0.2, players) / STFT.hop_s  # they overlap, or leave a pause
    else:
        resting, late = rng.random((2, players)) < [[_REST_SHARE], [0.5]]
        change = rng.uniform(0.25, 0.75, players) * frames
        starts = np.where(resting & late, change, -frames)
        stops = np.where(resting & ~late, change, 2 * frames)
    dying = np.exp(-np.maximum(at - stops[:, None], 0) * STFT.hop_s / rng.uniform(0.03, 0.15))
    return np.clip((at - starts[:, None]) / 3, 0, 1) * np.where(dying > 1e-4, dying, 0)
