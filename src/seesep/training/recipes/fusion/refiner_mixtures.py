"""The mixtures that train the refiner, and the first stage's estimates of their sources."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import Dataset

from seesep.methods.fusion.kmeans import CLUSTERS, find_clusters
from seesep.methods.fusion.network.embedding import EmbeddingNetwork, bin_weights
from seesep.methods.fusion.network.grid import ROWS, STFT
from seesep.training.recipes.fusion.bank import Bank
from seesep.training.recipes.fusion.mixtures import INSTRUMENTS, BankMixtures

_VOICE, _NOISE = ("voice",), ("background", "other")
# What people film most, and the share of each. The rest are mixtures of any clips.
_LINEUPS = {
    (_VOICE, _VOICE): 0.33,
    (_VOICE, _VOICE, _VOICE): 0.03,
    (_VOICE, INSTRUMENTS): 0.1,
    (_VOICE, _NOISE): 0.08,
    (INSTRUMENTS, INSTRUMENTS): 0.18,
}
_LEVEL_DB = 2.5
_MOST_DOUBT, _CERTAINTY = 0.35, 10.0  # about the errors and the softness of assignments by picture


class RefinerMixture(NamedTuple):
    """One mixture, or with a leading axis a batch of them.

    Attributes:
        sounds: One source and the sum of the others, `(2, samples)`.
        doubts: What misleads the assignment of the clusters, `(2, clusters)`.
        files: For messages.
    """

    sounds: Tensor
    doubts: Tensor
    files: str


class RefinerMixtures(Dataset[RefinerMixture]):
    """Endless. Mixture i follows from the seed and i alone."""

    def __init__(self, bank: Bank, frames: int, seed: int) -> None:
        self._mixtures, self._files = BankMixtures(bank, frames, seed), str(bank.folder)
        self._samples, self._seed = (frames - 1) * STFT.hop_samples, seed
        self._lineups = [list(map(self._mixtures.clips_of, lineup)) for lineup in _LINEUPS]

    def __getitem__(self, number: int) -> RefinerMixture:
        rng = np.random.default_rng([self._seed, number])
        kind = int(np.searchsorted(np.cumsum(list(_LINEUPS.values())), rng.random()))
        if kind < len(_LINEUPS) and all(map(len, self._lineups[kind])):
            clips = [int(rng.choice(among)) for among in self._lineups[kind]]
            levels_db = rng.normal(0, _LEVEL_DB, len(clips))
            spectra = self._mixtures.played(clips, levels_db, rng, 1, len(clips))
        else:
            while len(spectra := self._mixtures.sources(rng)[0]) < 2:
                pass
        sounds = STFT.inverse(torch.stack([spectra[0], spectra[1:].sum(0)]), self._samples)
        doubts = rng.normal(0, rng.uniform(0, _MOST_DOUBT), (2, CLUSTERS))
        return RefinerMixture(sounds, torch.from_numpy(doubts).float(), self._files)


@torch.no_grad()
def first_masks(network: EmbeddingNetwork, batch: RefinerMixture) -> Tensor:
    """The first stage's masks of the two sounds, `(batch, 2, freq, frames)`.

    In place of a picture, each cluster goes to the sound that has most of it, but for `doubts`.
    """
    spectra, warp = STFT(batch.sounds), network.warp
    mixture = spectra.sum(1)
    parts = (spectra * mixture[:, None].conj()).real
    power = parts.sum(1).clamp(min=0)
    embeddings = network(power)[0].unflatten(1, (ROWS, -1))
    clusters = torch.stack(
        [
            find_clusters(one, weights, torch.Generator().manual_seed(0)).masks(one)
            for one, weights in zip(embeddings, bin_weights(warp, warp(power)), strict=True)
        ]
    )
    held = torch.einsum("bsft,bcft->bsc", warp.up.T @ parts, clusters).clamp(min=0)
    shares = (_CERTAINTY * (F.normalize(held, p=1, dim=1, eps=1e-20) + batch.doubts)).softmax(1)
    return warp.inverse(torch.einsum("bsc,bcft->bsft", shares, clusters))
