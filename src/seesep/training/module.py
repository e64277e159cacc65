"""The Lightning module that trains a mask network by mix-and-separate, in up to three rounds."""

import math
from collections import deque
from itertools import accumulate
from typing import Any

import lightning
import torch
from torch import Tensor

from seesep.datasets.mixing import Item
from seesep.errors import SeesepError
from seesep.methods.network import NetworkMethod
from seesep.metrics.separation import si_sdr
from seesep.nets.masking import Round
from seesep.training.optimizers import build_optimizer

_ROUNDS: tuple[Round, ...] = ("minus", "plus", "joint")
_FINE_TUNING_RATE = 0.2  # of the learning rate, in the joint round
_WARM_UP = 0.04  # of a round, under the cosine schedule
_SILENT_POWER = 1e-10


class MixAndSeparate(lightning.LightningModule):
    """The round and the learning rate follow from the step alone, so any step can be resumed.

    Attributes:
        preview: The first validation batch with its estimates, for loggers that show media.
    """

    def __init__(self, method: NetworkMethod, log_every: int) -> None:
        super().__init__()
        self.method, self.network, self.warp = method, method.network, method.warp
        self.preview: tuple[Item, Tensor] | None = None
        self._training, self._log_every = method.settings.training, log_every
        shares = list(accumulate(method.rounds))
        self._round_ends = [
            max(1, round(self._training.steps * share / shares[-1])) for share in shares
        ]
        self._unchecked: deque[tuple[int, Tensor, Any]] = deque()

    def round_at(self, step: int) -> tuple[Round, float]:
        """The round of a step, and how far into it the step is, from 0 to 1."""
        step = min(step, self._training.steps - 1)
        index = next(at for at, end in enumerate(self._round_ends) if step < end)
        start = self._round_ends[index - 1] if index else 0
        return _ROUNDS[index], (step - start) / (self._round_ends[index] - start)

    def configure_optimizers(self) -> Any:
        mixed = self._trainer is not None and self.trainer.precision == "bf16-mixed"
        optimizer = build_optimizer(
            self.network, self.network.vision, self._training, bfloat16=mixed
        )
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, self._rate_factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, batch: Item, batch_index: int) -> Tensor:
        stage, _ = self.round_at(self.global_step)
        self.network.enter_round(stage)
        _, mixture, sources = self._spectrograms(batch.sounds)
        terms = self.network.losses(mixture, sources, batch.frames, stage)
        each = torch.stack(list(terms.values())).sum(0)
        loss = each.mean()
        self.log_dict(
            {f"train/{name}": term.mean() for name, term in terms.items()}, batch_size=len(each)
        )
        self.log("train/loss", loss, prog_bar=True, batch_size=len(each))
        self.log("round", float(_ROUNDS.index(stage) + 1), batch_size=len(each))
        self._unchecked.append((self.global_step, each.detach(), batch.files))
        if len(self._unchecked) >= self._log_every:
            self.check_losses()
        return loss

    def check_losses(self) -> None:
        """Stop at a loss that is not finite. Checking many steps at once spares a GPU waits."""
        while self._unchecked:
            step, each, files = self._unchecked.popleft()
            if not each.isfinite().all():
                named = "\n".join(f"  {names}" for names in files)
                raise SeesepError(
                    f"the loss is not finite at step {step + 1}, on this batch:\n{named}"
                )

    def on_validation_start(self) -> None:
        self.check_losses()
        self._totals = torch.zeros(4, dtype=torch.float64, device=self.device)

    def validation_step(self, batch: Item, batch_index: int) -> None:
        spectrum, mixture, sources = self._spectrograms(batch.sounds)
        masks = self.network(mixture, self.network.look(batch.frames))
        loss = self.network.mask_loss(masks, self.network.targets(mixture, sources), mixture)
        with torch.autocast(self.device.type, enabled=False):
            masked = self.method.linear_masks(masks) * spectrum[:, None]
            estimates = self.method.stft.inverse(masked, batch.sounds.shape[-1])
        gain = si_sdr(batch.sounds, estimates) - si_sdr(
            batch.sounds, batch.sounds.sum(1, keepdim=True)
        )
        weight = torch.as_tensor(batch.weight)
        heard = weight[:, None] * (batch.sounds.square().mean(-1) > _SILENT_POWER)
        self._totals += torch.stack(
            [(loss * weight).sum(), weight.sum(), (gain * heard).sum(), heard.sum()]
        )
        if batch_index == 0:
            self.preview = (batch, estimates)

    def on_validation_epoch_end(self) -> None:
        loss, mixtures, gain, sources = self.trainer.strategy.reduce(self._totals, reduce_op="sum")
        figures = {"val/loss": loss / mixtures, "val/si_sdr_gain_db": gain / sources.clamp(min=1)}
        self.log_dict({name: value.float() for name, value in figures.items()}, sync_dist=True)

    def _spectrograms(self, sounds: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mixture's STFT, then the warped magnitudes of the mixture and of its sources."""
        with torch.autocast(self.device.type, enabled=False):
            spectra = self.method.stft(sounds)
            spectrum = spectra.sum(1)
            return spectrum, self.warp(spectrum.abs()), self.warp(spectra.abs())

    def _rate_factor(self, step: int) -> float:
        stage, progress = self.round_at(step)
        if self._training.schedule == "steps":
            factor = 0.1 ** ((progress >= 0.4) + (progress >= 0.8))
        else:
            factor = min(0.1 + progress / _WARM_UP, 1) * (
                0.51 + 0.49 * math.cos(math.pi * progress)
            )
        return factor * (_FINE_TUNING_RATE if stage == "joint" else 1)
