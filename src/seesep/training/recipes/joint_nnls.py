"""`method=joint_nnls` learns by mix-and-separate, through the unrolled updates.

It learns lambda and mu, and on video also how motion maps to the rows that the solver gets.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from seesep.checkpoint import Checkpoint
from seesep.config import flattened, merge, nested
from seesep.datasets.base import Example, Split
from seesep.dsp import Stft, ratio_masks, resample
from seesep.errors import ConfigError, InputError, SeesepError, warn
from seesep.methods._nmf.factorising import reference_gain
from seesep.methods._nmf.motion import Motion
from seesep.methods._nmf.prediction import MotionPredictor
from seesep.methods.joint_nnls import JointNnls, JointNnlsSettings
from seesep.metrics.separation import audible, si_sdr
from seesep.runtime.progress import track
from seesep.scene import Scene
from seesep.training.callbacks.state import LATEST_FILE
from seesep.training.run import Run
from seesep.training.trainer import fit_module
from seesep.vision.tracking import footage, players

_WEIGHTS = ("coupling", "sparsity")
_ON_VIDEO = ("pooling", "mapping.raised", "mapping.lag_spread_s", "mapping.change_weight")
_LAG, _LAG_UNIT_S = "mapping.lag_s", 0.1  # it has a sign; of the others the logarithm is learned
_MAX_GRADIENT_DB = 1.0  # now and then a component changes sides, which makes a huge gradient


@dataclass(frozen=True)
class PreparedMixture:
    """A mixture with all that learning does not change: motion, first factors and answers.

    Attributes:
        motion: The paper's rows, or what gives the predicted ones for a mapping.
    """

    stft: Stft
    stems: Tensor
    motion: Motion | Callable[[Mapping[str, Tensor]], Motion]
    start: dict[str, Tensor]
    seed: int


def fit(run: Run) -> JointNnls:
    """Learn the weights of `run.method`, or go on from the state in the run's folder."""
    method, trainer_settings = run.method, run.settings.trainer
    assert isinstance(method, JointNnls)  # only its recipe leads here
    if trainer_settings.devices != 1 or trainer_settings.num_nodes != 1:
        raise ConfigError("method=joint_nnls: trains on one device; use trainer=cpu or trainer=gpu")
    if run.settings.num_mix < 2:
        raise ConfigError("num_mix=1: method=joint_nnls learns from mixtures of two or more")
    if method.settings.sparsity == 0:
        raise ConfigError("method.sparsity=0: training moves its logarithm, so start above 0")
    training = method.settings.training
    module = WeightLearning(
        method,
        _prepared_mixtures(run, method, "train", training.mixtures, run.settings.seed),
        _prepared_mixtures(run, method, "val", run.settings.val_mixtures, 0),
        run.settings.seed,
        min(trainer_settings.validate_every, training.steps),
    )
    before_db = float(np.mean([module.gain_db(prepared) for prepared in module.validation]))
    after_db = fit_module(run, module, training.steps)["val/si_sdr_gain_db"]
    learned = module.method
    if after_db < before_db:
        warn(f"the learned weights gain {after_db:.2f} dB in validation, the first {before_db:.2f}")
    run.results.update({name: float(value.detach()) for name, value in module.values().items()})
    run.results["val/untrained_si_sdr_gain_db"] = before_db
    run.results.update({"val/si_sdr_gain_db": after_db, "objective": after_db})
    (run.folder / LATEST_FILE).unlink(missing_ok=True)
    return learned


class WeightLearning(lightning.LightningModule):
    """Raises the SI-SDR of the stems. The mixture and the rate follow from the step alone."""

    memory_remedy = "start again with a shorter method.training.excerpt_s"

    def __init__(
        self,
        method: JointNnls,
        training_set: list[PreparedMixture],
        validation: list[PreparedMixture],
        seed: int,
        per_epoch: int,
    ) -> None:
        super().__init__()
        self.validation, self._prepared_mixtures, self._first, self._seed = (
            validation,
            training_set,
            method,
            seed,
        )
        first = flattened(method.settings.model_dump())
        on_video = not isinstance(training_set[0].motion, Motion)
        self._names = [name for name in (*_WEIGHTS, *_ON_VIDEO * on_video) if first[name]]
        self.log_weights = nn.Parameter(torch.tensor([first[name] for name in self._names]).log())
        self.lag = nn.Parameter(torch.tensor(first[_LAG] / _LAG_UNIT_S)) if on_video else None
        self._per_epoch = per_epoch
        self.preview = None  # there is no media for a logger to show

    def values(self) -> dict[str, Tensor]:
        """The settings that are learned, by their dotted keys."""
        values = dict(zip(self._names, self.log_weights.exp(), strict=True))
        return values if self.lag is None else values | {_LAG: self.lag * _LAG_UNIT_S}

    @property
    def method(self) -> JointNnls:
        """The method with the settings as they stand."""
        learned = nested({name: float(value.detach()) for name, value in self.values().items()})
        settings = JointNnlsSettings.parse(merge(self._first.settings.model_dump(), learned))
        return JointNnls(self._first.name, settings, self._first.device)

    def latest(self) -> Checkpoint:
        """A checkpoint to try while training goes on."""
        return self.method.checkpoint({"step": self.global_step})

    def train_dataloader(self) -> DataLoader[int]:
        return _numbers(self._per_epoch)

    def val_dataloader(self) -> DataLoader[int]:
        return _numbers(len(self.validation))

    def round_at(self, step: int) -> tuple[str, float]:
        """The name of the only round, and how far into it a step is."""
        return "only", step / self._first.settings.training.steps

    def check_losses(self) -> None:
        """Stop if the weights have left the numbers."""
        if not self.log_weights.exp().isfinite().all():
            raise SeesepError(
                "a learned weight is no longer finite; lower method.training.learning_rate"
            )

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), self._first.settings.training.learning_rate)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: 0.5 + 0.5 * math.cos(math.pi * self.round_at(step)[1])
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        nn.utils.clip_grad_norm_(self.parameters(), _MAX_GRADIENT_DB)

    def training_step(self, batch: int, batch_index: int) -> Tensor:
        self.check_losses()
        epoch, place = divmod(self.global_step, len(self._prepared_mixtures))
        order = np.random.default_rng([self._seed, epoch]).permutation(len(self._prepared_mixtures))
        settings = self._first.settings
        sharpness = settings.sharpness or settings.training.sharpness
        loss = -self._gain(self._prepared_mixtures[order[place]], sharpness)
        self.log("train/loss", loss, prog_bar=True, batch_size=1)
        self.log_dict(self.values(), batch_size=1)
        return loss

    def validation_step(self, batch: int, batch_index: int) -> None:
        self.log("val/si_sdr_gain_db", self.gain_db(self.validation[batch]), batch_size=1)

    @torch.no_grad()
    def gain_db(self, prepared: PreparedMixture) -> float:
        """The SI-SDR that the method gains over the mixture, with its own rule of assignment."""
        return float(self._gain(prepared, self._first.settings.sharpness))

    def _gain(self, prepared: PreparedMixture, sharpness: float | None) -> Tensor:
        method, stems = self._first, prepared.stems.to(self.device)
        learned, mixture = nested(self.values()), stems.sum(0)
        # Hundreds of multiplicative updates do not survive half precision.
        with torch.autocast(self.device.type, enabled=False):
            given = prepared.motion
            motion = given if isinstance(given, Motion) else given(learned["mapping"])
            motion = motion.to(self.device)
            start = {name: factor.to(self.device) for name, factor in prepared.start.items()}
            spectrum = prepared.stft(mixture)
            solver = method.solver(motion, learned["coupling"], learned["sparsity"])
            fit = solver(spectrum.abs(), method.speeds(motion), seed=prepared.seed, **start)
            found = method.assign(fit, fit.links, motion, sharpness)
            masks = method.masks(
                found, motion, prepared.stft.rate_hz, prepared.seed, learned.get("pooling")
            )
            masks = ratio_masks(masks, power=method.settings.mask_power)
            estimates = prepared.stft.inverse(masks * spectrum, len(mixture))
            return (si_sdr(stems, estimates) - si_sdr(stems, mixture)).mean()


def _numbers(count: int) -> DataLoader[int]:
    numbers: Any = range(count)
    return DataLoader(numbers, batch_size=None)


def _prepared_mixtures(
    run: Run, method: JointNnls, split: Split, count: int, seed: int
) -> list[PreparedMixture]:
    training_set, excerpt_s = [], method.settings.training.excerpt_s
    mixtures = run.dataset.mixtures(split, run.settings.num_mix, count, seed)
    for number, mixture in enumerate(track(mixtures, f"Preparing {split} mixtures")):
        cut = mixture.model_copy(update={"duration_s": min(mixture.duration_s, excerpt_s)})
        example = run.dataset.load(cut)
        if audible(example.stems).all():
            training_set.append(_prepare(method, example, seed + number))
    if not training_set:
        raise InputError(f"data={run.dataset.name}: in no {split} mixture do all sources sound")
    return training_set


def _prepare(method: JointNnls, example: Example, seed: int) -> PreparedMixture:
    scene = _as_a_user_has_it(example)
    stft = method.settings.stft(scene)
    stems = resample(example.stems, scene.audio.rate_hz, stft.rate_hz)
    stems = stems * reference_gain(stems.sum(0), stft, method.settings)
    magnitudes = stft(stems.sum(0)).abs()
    frames_s = stft.times_s(magnitudes.shape[-1])
    if not method.predicts(scene):
        motion = Motion.of(method.source_motions(scene, frames_s))
        return PreparedMixture(stft, stems, motion, method.start(magnitudes, motion, seed), seed)
    predictor = MotionPredictor.of(footage(scene), players(scene), frames_s)
    blind = method.settings.factorise(magnitudes.to(method.device), predictor.players, seed)
    predict = partial(predictor.motion, blind, predictor.compare(blind))
    start = method.start(magnitudes, predict(method.settings.mapping.tensors()), seed)
    return PreparedMixture(stft, stems, predict, start, seed)


def _as_a_user_has_it(example: Example) -> Scene:
    """With boxes if the data has them, or else with motion capture, as evaluation does."""
    scene, players = example.scene, example.players
    if scene.video is not None and all(player.box for player in players):
        return replace(scene, boxes=tuple(player.box for player in players if player.box))
    motion = tuple(player.motion for player in players if player.motion)
    return replace(scene, motion=motion, source_count=len(players))
