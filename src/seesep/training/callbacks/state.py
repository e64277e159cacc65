"""Saves the state from which a run resumes."""

from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.plugins import CheckpointIO

from seesep.checkpoint import load_tensors, save_checkpoint, save_tensors

STATE_FILE, LATEST_FILE = "state.pt", "latest.pt"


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
    def __init__(self, path: Path, every: int) -> None:
        self._path, self._every = path, every

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # which makes Lightning validate a last, shorter stretch

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        module.check_losses()
        if trainer.global_step % self._every == 0 or trainer.global_step == trainer.max_steps:
            trainer.save_checkpoint(self._path, weights_only=False)
            if trainer.is_global_zero and (latest := module.latest()):
                save_checkpoint(self._path.with_name(LATEST_FILE), latest)
