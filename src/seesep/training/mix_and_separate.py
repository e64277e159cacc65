"""The Lightning module that trains a mask network by mix-and-separate, in up to three rounds."""

import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from seesep.checkpoint import Checkpoint, save_checkpoint
from seesep.datasets.common.mixing import Item
from seesep.methods._network.method import NetworkMethod
from seesep.metrics.separation import audible, si_sdr
from seesep.models.layout import Layout
from seesep.models.masking import Examples, MaskNetwork, Round
from seesep.training.batch_training import BatchTraining
from seesep.training.optimizers import build_optimizer
from seesep.training.solo_data import SoloData, all_resting, background_pictures

FIRST_ROUND_FILE = "first_round.pt"
_ROUNDS: tuple[Round, ...] = ("minus", "plus", "joint")
_FINE_TUNING_RATE = 0.2  # of the learning rate, in the joint round
_WARM_UP = 0.04  # of a round, under the cosine schedule
_VAL_BATCH = 4


def half_joined(batch: Item, pass_index: int) -> Layout | None:
    """The layout of the first half of a pass. Passes of an odd size take turns to round up."""
    if not batch.backdrop.numel():
        return None
    count = (len(batch.frames) + 1 - pass_index % 2) // 2
    return Layout(batch.backdrop[:count], batch.offsets[:count])


class MixAndSeparate(BatchTraining):
    """The round follows from the step alone, so any step can be resumed."""

    network: MaskNetwork

    def __init__(self, method: NetworkMethod, data: SoloData) -> None:
        training = method.settings.training
        examples = replace(
            data.training_set(training.crop_frames),
            gain_spread=training.gain_spread,
            silent_share=training.silent_share,
            backgrounds=background_pictures(training.backgrounds),
            margin_cells=method.margin_cells,
        )
        super().__init__(data.run, method.network, examples, training.steps, training.batch_size)
        self.method, self.warp, self._validation_set = method, method.warp, data.validation_set()
        self.rate_hz = method.stft.rate_hz
        shares = list(accumulate(method.rounds))
        self._round_ends = [max(1, round(self.steps * share / shares[-1])) for share in shares]
        self._keeps_first_round = data.run.settings.keep_first_round and any(method.rounds[1:])

    def round_at(self, step: int) -> tuple[Round, float]:
        step = min(step, self.steps - 1)
        index = next(at for at, end in enumerate(self._round_ends) if step < end)
        start = self._round_ends[index - 1] if index else 0
        return _ROUNDS[index], (step - start) / (self._round_ends[index] - start)

    def heaviest_step(self) -> int:
        """P-Net's round alone is lighter than M-Net's, and the joint round holds both."""
        return 0 if self.round_at(self.steps)[0] == "plus" else self.steps - 1

    def optimizer(self, dtype: torch.dtype) -> torch.optim.Optimizer:
        return build_optimizer(
            self.network, self.network.vision, self.method.settings.training, dtype=dtype
        )

    def rate_factor(self, step: int) -> float:
        training_round, progress = self.round_at(step)
        if self.method.settings.training.schedule == "steps":
            factor = 0.1 ** ((progress >= 0.4) + (progress >= 0.8))
        else:
            factor = min(0.1 + progress / _WARM_UP, 1) * (
                0.51 + 0.49 * math.cos(math.pi * progress)
            )
        return factor * (_FINE_TUNING_RATE if training_round == "joint" else 1)

    def losses(self, batch: Item, step: int, pass_index: int) -> dict[str, Tensor]:
        training_round, _ = self.round_at(step)
        self.network.enter_round(training_round)
        with torch.autocast(self.device.type, enabled=False):
            mixture, sources = self.method.warped_sources(self.method.stft(batch.sounds))
        layout, numbers = half_joined(batch, pass_index), torch.as_tensor(batch.number)
        examples = Examples(mixture, sources, batch.frames, layout, numbers)
        return self.network.losses(examples, training_round)

    def training_step(self, batch: Item, batch_index: int) -> Tensor:
        number = _ROUNDS.index(self.round_at(self.global_step)[0]) + 1
        self.log("round", float(number), batch_size=len(batch.sounds))
        return super().training_step(batch, batch_index)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_index: int) -> None:
        stepped = (batch_index + 1) % self.trainer.accumulate_grad_batches == 0
        ended = stepped and self.global_step == self._round_ends[0]
        if ended and self._keeps_first_round and self.trainer.is_global_zero:
            self.check_losses()
            save_checkpoint(self._folder / FIRST_ROUND_FILE, self.latest())

    def latest(self) -> Checkpoint:
        return self.method.checkpoint({"step": self.global_step})

    def val_dataloader(self) -> DataLoader[Item]:
        count, size = len(self._validation_set.mixtures), min(_VAL_BATCH, self._micro_batch)
        return DataLoader(self._validation_set, size, sampler=self.share_of(count))

    def on_validation_start(self) -> None:
        self.check_losses()
        self._totals = torch.zeros(3, device=self.device)

    def validation_step(self, batch: Item, batch_index: int) -> None:
        # In float32, as evaluation is: mixed precision was checked on training's shapes only.
        with torch.autocast(self.device.type, enabled=False):
            spectra = self.method.stft(batch.sounds)
            mixture, sources = self.method.warped_sources(spectra)
            masks = self.network(mixture, self.network.look(batch.frames))
            loss = self.network.mask_loss(masks, self.network.targets(mixture, sources), mixture)
            masked = self.method.linear_masks(masks) * spectra.sum(1, keepdim=True)
            estimates = self.method.stft.inverse(masked, batch.sounds.shape[-1])
        gain = si_sdr(batch.sounds, estimates) - si_sdr(
            batch.sounds, batch.sounds.sum(1, keepdim=True)
        )
        weight = batch.weight * audible(batch.sounds).all(1)
        self._totals += (torch.stack([loss, gain.mean(1), torch.ones_like(loss)]) * weight).sum(1)
        if batch_index == 0:
            self.preview = (batch, estimates)

    def on_validation_epoch_end(self) -> None:
        loss, gain, mixtures = self.trainer.strategy.reduce(self._totals, reduce_op="sum")
        if not mixtures:
            raise all_resting(self._folder)
        figures = {"val/loss": loss / mixtures, "val/si_sdr_gain_db": gain / mixtures}
        self.log_dict(figures, sync_dist=True)
