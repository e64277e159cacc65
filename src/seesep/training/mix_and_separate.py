"""The Lightning module that trains a mask network by mix-and-separate, in up to three rounds."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

from seesep.checkpoint import Checkpoint
from seesep.datasets.common.mixing import Item
from seesep.datasets.common.provenance import with_videos
from seesep.errors import ConfigError, InputError
from seesep.methods._network.method import NetworkMethod, level_gain
from seesep.methods._network.separator import MPNet, Separator, check_shapes
from seesep.metrics.separation import audible, si_sdr
from seesep.models.layout import Layout
from seesep.models.masking import Examples, MaskNetwork, Round
from seesep.runtime.devices import in_full_precision
from seesep.training.optimizers import build_optimizer
from seesep.training.solo_data_module import SoloDataModule
from seesep.training.step_training import StepTraining

_ROUNDS: tuple[Round, ...] = ("minus", "plus", "joint")
_FINE_TUNING_RATE = 0.2  # of the learning rate, in the joint round
_WARM_UP = 0.04  # of a round, under the cosine schedule


def half_joined(batch: Item, pass_index: int) -> Layout | None:
    """The layout of the first half of a pass. Passes of an odd size take turns to round up."""
    if not batch.backdrop.numel():
        return None
    count = (len(batch.frames) + 1 - pass_index % 2) // 2
    return Layout(batch.backdrop[:count], batch.offsets[:count])


class MixAndSeparate(StepTraining):
    """Adds the sounds of a batch, and teaches a model to part them again by their frames.

    A batch is a pair: the sounds `(batch, sources, samples)` at the model's rate, and their frames
    as the model takes them. Validation logs `val/loss` and `val/si_sdr_gain_db`.

    Args:
        model: An `MPNet`. `load_from_checkpoint` gives its plain config in its place.
        loss: Of the stems and the sounds, both `(batch, sources, samples)`. It gives one number, or
            one for each example. None is the loss on masks that the model's settings name.
        optimizer: On the model's parameters. None is that of the settings, with their schedule.
        scheduler: For that optimiser, in any form that Lightning takes as `lr_scheduler`.
        steps: They are divided among the rounds. None takes the trainer's.
    """

    def __init__(
        self,
        model: Separator | Mapping[str, Any],
        *,
        loss: Callable[[Tensor, Tensor], Tensor] | None = None,
        optimizer: torch.optim.Optimizer | None = None,
        scheduler: Any = None,
        steps: int | None = None,
    ) -> None:
        super().__init__()
        if scheduler is not None and optimizer is None:
            raise ValueError("a scheduler needs its optimizer")
        self.model = MPNet.from_config(model) if isinstance(model, Mapping) else model
        self.loss, self._optimizer, self._scheduler = loss, optimizer, scheduler
        self.steps, self._counts_steps = steps or self.method.settings.training.steps, not steps

    @property
    def method(self) -> NetworkMethod:
        return self.model.method

    @property
    def network(self) -> MaskNetwork:  # type: ignore[override]
        return self.model.network

    @property
    def rate_hz(self) -> int:
        return self.model.rate_hz

    @property
    def round_ends(self) -> list[int]:
        """The number of steps after which each round is over."""
        shares = list(accumulate(self.method.rounds))
        return [max(1, round(self.steps * share / shares[-1])) for share in shares]

    def forward(self, mixture: Tensor, frames: Tensor) -> Tensor:
        return self.model(mixture, frames)

    def fit_stop_rule(self, data: SoloDataModule) -> dict[str, float]:
        """Fit when the model stops if it is given no boxes and no count, and report the fit."""
        self.method.device = self.model.warp.up.device
        return self.method.calibrate(data.counting_scenes())

    def check_num_mix(self, num_mix: int) -> None:
        """Refuse mixtures from which a round can learn nothing."""
        if num_mix == 1 and self.method.rounds[1]:
            raise ConfigError(
                "num_mix=1: P-Net learns from earlier sounds, so it needs two or more"
            )

    def round_at(self, step: int) -> tuple[Round, float]:
        step, ends = min(step, self.steps - 1), self.round_ends
        index = next(at for at, end in enumerate(ends) if step < end)
        start = ends[index - 1] if index else 0
        return _ROUNDS[index], (step - start) / (ends[index] - start)

    def heaviest_step(self) -> int:
        """P-Net's round alone is lighter than M-Net's, and the joint round holds both."""
        ends_with_plus = self.round_at(self.steps)[0] == "plus"
        return (self.round_ends[0] if ends_with_plus else self.steps) - 1

    def optimizer(self, dtype: torch.dtype) -> torch.optim.Optimizer:
        return build_optimizer(
            self.network, self.network.vision, self.method.settings.training, dtype=dtype
        )

    def configure_optimizers(self) -> Any:
        if self._counts_steps and math.isfinite(steps := self.trainer.estimated_stepping_batches):
            self.steps = int(steps) if steps > 0 else self.steps
        if self._optimizer is None:
            return super().configure_optimizers()
        schedule = {} if self._scheduler is None else {"lr_scheduler": self._scheduler}
        return {"optimizer": self._optimizer, **schedule}

    def rate_factor(self, step: int) -> float:
        training_round, progress = self.round_at(step)
        if self.method.settings.training.schedule == "steps":
            factor = 0.1 ** ((progress >= 0.4) + (progress >= 0.8))
        else:
            factor = min(0.1 + progress / _WARM_UP, 1) * (
                0.51 + 0.49 * math.cos(math.pi * progress)
            )
        return factor * (_FINE_TUNING_RATE if training_round == "joint" else 1)

    def losses(self, batch: Sequence[Any], step: int, pass_index: int) -> dict[str, Tensor]:
        item, (training_round, progress) = _as_item(batch, step), self.round_at(step)
        self.check_num_mix(item.sounds.shape[1])
        self.network.enter_round(training_round)
        settings = self.method.settings
        if settings.picture.weights != "none" and (share := settings.training.probe_share):
            # Linear probing, then fine-tuning (Kumar et al., 2022).
            probing = training_round == "minus" and progress < share
            self.network.vision.protect_trunk(probing=probing)
        if self.loss is not None:
            stems = self.model(item.sounds.sum(1), item.frames, stage=training_round)
            return {"own": self.loss(stems, item.sounds)}
        with in_full_precision(item.sounds):
            mixture, sources = self.method.warped_sources(self.method.stft(item.sounds))
        layout, numbers = half_joined(item, pass_index), torch.as_tensor(item.number)
        examples = Examples(mixture, sources, item.frames.movedim(3, -1), layout, numbers)
        return self.network.losses(examples, training_round)

    def on_fit_start(self) -> None:
        if isinstance(data := getattr(self.trainer, "datamodule", None), SoloDataModule):
            self.model.training_facts = with_videos(self.model.training_facts, data.facts())

    def training_step(self, batch: Sequence[Any], batch_index: int) -> Tensor:
        number = _ROUNDS.index(self.round_at(self.global_step)[0]) + 1
        self.log("round", float(number), batch_size=len(batch[0]))
        return super().training_step(batch, batch_index)

    def latest(self) -> Checkpoint:
        return self.method.checkpoint(self.model.training_facts | {"step": self.global_step})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = {"model": self.method.config()}
        checkpoint["training_facts"] = self.model.training_facts

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.model.training_facts = checkpoint.get("training_facts", self.model.training_facts)
        checkpoint["state_dict"] = {  # seesep 0.2 held the network itself
            "model." * key.startswith("network.") + key: value
            for key, value in checkpoint["state_dict"].items()
        }

    def on_validation_start(self) -> None:
        self._totals = torch.zeros(3, device=self.device)

    def validation_step(self, batch: Sequence[Any], batch_index: int) -> None:
        item, method = _as_item(batch, 0), self.method
        # In float32, as evaluation is: mixed precision was checked on training's shapes only.
        with in_full_precision(item.sounds):
            spectra = method.stft(item.sounds)
            mixture, sources = method.warped_sources(spectra)
            masks = self.network(mixture, self.network.look(item.frames.movedim(3, -1)))
            loss = self.network.mask_loss(masks, self.network.targets(mixture, sources), mixture)
            masked = method.linear_masks(masks) * spectra.sum(1, keepdim=True)
            stems = method.stft.inverse(masked, item.sounds.shape[-1])
            if self.loss is not None:
                loss = self.loss(stems, item.sounds).mean().expand_as(loss)
        gain = si_sdr(item.sounds, stems) - si_sdr(item.sounds, item.sounds.sum(1, keepdim=True))
        weight = item.weight * audible(item.sounds).all(1)
        self._totals += (torch.stack([loss, gain.mean(1), torch.ones_like(loss)]) * weight).sum(1)
        if batch_index == 0:
            self.preview = (item, stems)

    def on_validation_epoch_end(self) -> None:
        loss, gain, mixtures = self.trainer.strategy.reduce(self._totals, reduce_op="sum")
        if self.trainer.sanity_checking:
            return
        if not mixtures:
            raise InputError(
                "a player rests in every validation mixture; start again with more val_mixtures"
            )
        figures = {"val/loss": loss / mixtures, "val/si_sdr_gain_db": gain / mixtures}
        self.log_dict(figures, sync_dist=True)


def _as_item(batch: Sequence[Any], step: int) -> Item:
    """A user's own batch is brought to the level at which the network hears every mixture."""
    if isinstance(batch, Item):
        return batch
    if len(batch) != 2 or batch[0].dim() != 3 or batch[0].shape[:2] != batch[1].shape[:2]:
        raise ValueError("a batch must be a pair: (batch, sources, samples), and their frames")
    sounds, frames = batch
    check_shapes(sounds.sum(1), frames)
    numbers: Any = step * len(sounds) + torch.arange(len(sounds), device=sounds.device)
    sounds = sounds * level_gain(sounds.sum(1, keepdim=True))
    return Item(sounds, frames, "", sounds.new_ones(()), numbers)
