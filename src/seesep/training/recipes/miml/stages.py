"""The two Lightning modules of MIML: its classifier of pictures, and its network on NMF bases."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import DataLoader, Dataset

from seesep.checkpoint import load_tensors, save_tensors
from seesep.datasets.common.mixing import Item
from seesep.methods.miml import MIML
from seesep.models.layout import place_vectors
from seesep.models.miml import MIMLNetwork, hinge_loss
from seesep.models.visual_stream import VisualStream
from seesep.nmf import BetaNMF
from seesep.runtime.progress import track
from seesep.training.batch_training import BatchTraining
from seesep.training.loading import loader_options, workers_that_fit
from seesep.training.mix_and_separate import half_joined
from seesep.training.optimizers import build_optimizer
from seesep.training.run import Run
from seesep.training.solo_data import SoloData

BAGS_FILE = "bags.pt"
_NMF_BATCH = 4
_RATE, _WEIGHT_DECAY, _DECAY, _DECAY_EPOCHS = 1e-3, 1e-5, 0.94, 5  # the authors' Adam
_LEAST_CHANCE = 1e-7


class ClassifierTraining(BatchTraining):
    """Teaches the visual stream the classes of the solos, alone and side by side."""

    network: VisualStream

    def __init__(self, run: Run, method: MIML, data: SoloData) -> None:
        self._training = training = method.settings.training
        examples = replace(data.training_set(method.settings.sound.frames), margin_cells=0)
        vision = method.repertoire.vision.to(memory_format=torch.channels_last)
        super().__init__(run, vision, examples, training.steps, training.batch_size)

    def losses(self, batch: Item, step: int, pass_index: int) -> dict[str, Tensor]:
        frames = batch.frames.movedim(3, -1)
        places, _ = place_vectors(self.network, frames, half_joined(batch, pass_index))
        scores = places.amax(2)
        chance = torch.where(F.one_hot(batch.classes, scores.shape[-1]).bool(), scores, 1 - scores)
        return {"classifier_loss": -(chance + _LEAST_CHANCE).log().sum(-1).mean(1)}

    def optimizer(self, dtype: torch.dtype) -> torch.optim.Optimizer:
        return build_optimizer(self.network, self.network, self._training, dtype=dtype)

    def rate_factor(self, step: int) -> float:
        return 0.51 + 0.49 * math.cos(math.pi * step / self.steps)

    def round_at(self, step: int) -> tuple[str, float]:
        return "classifier", step / self.steps


class Bag(NamedTuple):
    """The NMF bases of one mixture, or with a leading axis a batch of them.

    Attributes:
        bases: `(bases, freq)`, each with a peak of 1.
        present: Which classes the mixture has, boolean `(classes,)`.
        files: Where it is stored, for messages.
    """

    bases: Tensor
    present: Tensor
    files: str


@dataclass
class _ShuffledBags(Dataset[Bag]):
    """Every bag once in each epoch, in an order of its own."""

    seed: int
    bases: Tensor
    present: Tensor

    def __getitem__(self, index: int) -> Bag:
        epoch, place = divmod(index, len(self.bases))
        at = _order(self.seed, epoch, len(self.bases))[place]
        return Bag(self.bases[at], self.present[at], f"bag {at} of {BAGS_FILE}")


@lru_cache(2)
def _order(seed: int, epoch: int, count: int) -> list[int]:
    return np.random.default_rng([seed, epoch]).permutation(count).tolist()


class BagTraining(BatchTraining):
    """Factorises training mixtures into bags of bases, then teaches the MIML network on them."""

    network: MIMLNetwork
    memory_remedy = "go on with resume=RUN trainer=cpu, or start again with smaller method.bags"

    def __init__(self, run: Run, method: MIML, network: MIMLNetwork, data: SoloData) -> None:
        settings = method.settings
        training = settings.bags[settings.size]
        count = max(training.count, len(settings.classes))
        per_epoch = math.ceil(count / training.batch_size)
        bags = _ShuffledBags(run.settings.seed, torch.empty(0), torch.empty(0))
        steps, batch_size = training.epochs * per_epoch, min(training.batch_size, count)
        super().__init__(run, network, bags, steps, batch_size)
        self._bags, self._count, self._per_epoch = bags, count, per_epoch
        self._stft, self._miml = method.stft, settings
        self._mixtures = replace(data.training_set(settings.sound.frames), every_class=True)

    def setup(self, stage: str) -> None:
        path, strategy = self._folder / BAGS_FILE, self.trainer.strategy
        if not strategy.broadcast(path.exists()):
            bases, present = self._factorise()
            if strategy.is_global_zero:
                save_tensors(path, {"bags": bases, "present": present})
        else:
            stored = load_tensors(path)
            bases, present = stored["bags"], stored["present"]
        self._bags.bases, self._bags.present = bases, present
        self._batch_size += -self._batch_size % self.trainer.world_size
        super().setup(stage)

    def _factorise(self) -> tuple[Tensor, Tensor]:
        """Each process takes its share of the batches. A batch's seed is its number."""
        strategy, world = self.trainer.strategy, self.trainer.world_size
        rounds = math.ceil(self._count / _NMF_BATCH / world)
        numbers = torch.arange(rounds * world * _NMF_BATCH).view(rounds, world, _NMF_BATCH)
        own = numbers[:, self.trainer.global_rank].tolist()
        processes = self.trainer.num_devices
        workers = workers_that_fit(self.data.workers, self._mixtures, _NMF_BATCH, processes)
        batches = DataLoader(
            self._mixtures,
            batch_sampler=own,
            **loader_options(workers),
        )
        solver = BetaNMF(self._miml.bases_per_bag, iterations=self._miml.iterations)
        bags, present, classes = [], [], len(self._miml.classes)

        def gathered(own: Tensor) -> Tensor:
            return strategy.all_gather(own.to(strategy.root_device)).view(-1, *own.shape[1:]).cpu()

        shown = track(batches, "Factorising") if strategy.is_global_zero else batches
        for batch, indices in zip(shown, own, strict=True):
            magnitudes = self._stft(batch.sounds.sum(1).to(strategy.root_device)).abs()
            bases = solver(magnitudes, seed=indices[0] // _NMF_BATCH).patterns.mT
            bags.append(gathered((bases / (bases.amax(-1, keepdim=True) + 1e-30)).contiguous()))
            present.append(F.one_hot(gathered(batch.classes), classes).any(1))
        return torch.cat(bags)[: self._count], torch.cat(present)[: self._count]

    def losses(self, batch: Any, step: int, pass_index: int) -> dict[str, Tensor]:
        return {"miml_loss": hinge_loss(self.network(batch.bases), batch.present)}

    def optimizer(self, dtype: torch.dtype) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.network.parameters(), _RATE, weight_decay=_WEIGHT_DECAY)

    def rate_factor(self, step: int) -> float:
        return _DECAY ** (step // self._per_epoch // _DECAY_EPOCHS)

    def round_at(self, step: int) -> tuple[str, float]:
        return "MIML", step / self.steps
