"""What the training of the embedding network and of the refiner share."""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from seesep.checkpoint import Checkpoint
from seesep.methods.fusion import Fusion
from seesep.methods.fusion.kmeans import find_clusters
from seesep.methods.fusion.network.embedding import EmbeddingNetwork, bin_weights
from seesep.methods.fusion.network.grid import ROWS, STFT
from seesep.metrics.separation import si_sdr
from seesep.training.batch_training import BatchTraining
from seesep.training.muon import Muon
from seesep.training.recipes.fusion.bank import Bank
from seesep.training.recipes.fusion.mixtures import BankMixtures
from seesep.training.run import Run

_WARM_UP, COOL_DOWN = 0.02, 0.6  # of the steps
_GRADIENT_NORM = 2.0
_VALIDATION_FRAMES = 256


class Validation(NamedTuple):
    """Attributes:
    sounds: The sources, `(sources, samples)`.
    weight: 0 for a mixture that only pads the list, else 1.
    frames: There is no picture.
    """

    sounds: Tensor
    weight: Tensor
    frames: Tensor


class _ValidationMixtures(Dataset[Validation]):
    """The same for any seed, so that runs can be compared."""

    def __init__(self, bank: Bank, sources: int, count: int) -> None:
        self._mixtures, self._sources = BankMixtures(bank, _VALIDATION_FRAMES, 0), sources
        self.count = count

    def __getitem__(self, number: int) -> Validation:
        spectra, _ = self._mixtures.sources(np.random.default_rng(number), self._sources)
        sounds = STFT.inverse(spectra, (_VALIDATION_FRAMES - 1) * STFT.hop_samples)
        return Validation(sounds, torch.tensor(float(number < self.count)), torch.empty(0))


class StageTraining(BatchTraining):
    """Validation clusters the embeddings into the true number of sources, by sound alone."""

    def __init__(
        self, run: Run, method: Fusion, network: nn.Module, examples: Dataset, val: Bank
    ) -> None:
        settings, training = run.settings, method.settings.training
        super().__init__(run, network, examples, training.steps, training.batch_size)
        self.method, self.rate_hz = method, STFT.rate_hz
        self._validation_set = _ValidationMixtures(val, settings.num_mix, settings.val_mixtures)

    def embedding_network(self) -> EmbeddingNetwork:
        """The first stage, on this module's device."""
        return self.method.network

    def output_weights(self) -> set[Tensor]:
        """Matrices that are left to AdamW, beside those that are too narrow for Muon."""
        return set()

    def final_masks(self, spectrum: Tensor, masks: Tensor) -> Tensor:
        """What validation scores, given the `(sources, freq, frames)` masks of the clusters."""
        return masks

    def optimizer(self, dtype: torch.dtype) -> torch.optim.Optimizer:
        training, network = self.method.settings.training, self.network
        outputs = self.output_weights()
        matrices = [one for one in network.parameters() if one.dim() == 2 and one not in outputs]
        others = [one for one in network.parameters() if one.dim() != 2 or one in outputs]
        groups = [
            {"params": matrices, "weight_decay": training.weight_decay, "matrices": True},
            {"params": others, "weight_decay": 0.0},
        ]
        return Muon(groups, dtype=dtype, lr=training.learning_rate)

    def rate_factor(self, step: int) -> float:
        progress = (step + 0.5) / self.steps
        return max(min(progress / _WARM_UP, 1, (1 - progress) / COOL_DOWN), 0)

    def round_at(self, step: int) -> tuple[str, float]:
        return self.method.settings.training.stage, step / self.steps

    def latest(self) -> Checkpoint:
        return self.method.checkpoint({"step": self.global_step})

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters(), _GRADIENT_NORM, foreach=True)

    def val_dataloader(self) -> DataLoader[Validation]:
        examples = self._validation_set
        return DataLoader(examples, 1, sampler=self.share_of(examples.count))

    def on_validation_start(self) -> None:
        self._totals = torch.zeros(2, device=self.device)

    def validation_step(self, batch: Validation, batch_index: int) -> None:
        sounds = batch.sounds[0]
        with torch.autocast(self.device.type, enabled=False):
            estimates = self._separate(sounds.sum(0), len(sounds))
        scores = si_sdr(sounds[:, None], estimates)
        orders = torch.tensor(list(permutations(range(len(sounds)))), device=self.device)
        means = scores.gather(1, orders.T).mean(0)
        gain = means.max() - si_sdr(sounds, sounds.sum(0)).mean()
        self._totals += torch.stack([gain, torch.ones_like(gain)]) * batch.weight
        if batch_index == 0:
            self.preview = (batch, estimates[orders[means.argmax()]][None])

    def on_validation_epoch_end(self) -> None:
        gain, mixtures = self.trainer.strategy.reduce(self._totals, reduce_op="sum")
        self.log("val/si_sdr_gain_db", gain / mixtures, sync_dist=True)

    def _separate(self, mixture: Tensor, count: int) -> Tensor:
        spectrum, network = STFT(mixture), self.embedding_network()
        power, warp = spectrum.abs().square(), network.warp
        embeddings = network(power[None])[0][0].unflatten(0, (ROWS, -1))
        generator = torch.Generator().manual_seed(0)
        clusters = find_clusters(embeddings, bin_weights(warp, warp(power)), generator, count)
        masks = self.final_masks(spectrum, warp.inverse(clusters.masks(embeddings)))
        return STFT.inverse(masks * spectrum, len(mixture))
