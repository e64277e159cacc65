"""Saves the state from which a run resumes, and the models that it passes through."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.plugins import CheckpointIO

from seesep.checkpoint import load_checkpoint, load_tensors, save_checkpoint, save_tensors
from seesep.training.callbacks.loss_check import check_losses

STATE_FILE, LATEST_FILE, BEST_FILE = "state.pt", "latest.pt", "best.pt"
OBJECTIVE = "val/si_sdr_gain_db"


class PlainCheckpoints(CheckpointIO):
    """Atomic writes, and reads that run no code."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class SaveState(Callback):
    """At the end of an epoch, which is the stretch between two validations."""

    def __init__(self, path: Path, every: int) -> None:
        self._path, self._every = path, every

    def on_load_checkpoint(self, trainer: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        """Begin a whole epoch. Lightning would count on in passes, whose size may have changed."""
        progress = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
        progress.update(current=dict.fromkeys(progress["current"], 0), is_last_batch=False)

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # which makes Lightning validate a last, shorter stretch

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        check_losses(trainer)
        if trainer.global_step % self._every == 0 or trainer.global_step == trainer.max_steps:
            trainer.save_checkpoint(self._path, weights_only=False)
            if trainer.is_global_zero and (latest := module.latest()):
                save_checkpoint(self._path.with_name(LATEST_FILE), latest)


class SaveBest(Callback):
    """Keeps the model that validated best. Its file holds its score, so a resumed run knows it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        score = float(trainer.callback_metrics.get(OBJECTIVE, math.nan))
        if trainer.sanity_checking:
            return
        if not (trainer.is_global_zero and math.isfinite(score) and (latest := module.latest())):
            return
        best = load_checkpoint(self._path).training if self._path.exists() else {}
        if score > best.get(OBJECTIVE, -math.inf):
            facts = {"step": trainer.global_step or trainer.max_steps, OBJECTIVE: score}
            save_checkpoint(self._path, replace(latest, training=latest.training | facts))


class SaveAtSteps(Callback):
    """Writes the model to each of some files, after its number of steps."""

    def __init__(self, steps: Mapping[Path, int]) -> None:
        self._steps = dict(steps)

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        has_stepped = module.last_losses[0] < trainer.global_step
        for path, step in self._steps.items():
            if has_stepped and trainer.global_step == step and trainer.is_global_zero:
                check_losses(trainer)
                save_checkpoint(path, module.latest())
