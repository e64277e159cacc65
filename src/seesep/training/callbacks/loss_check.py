"""Stops a run whose loss is not finite, and says whether its input is to blame."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import Callback
from torch import Tensor

from seesep.errors import SeesepError
from seesep.runtime.shell import path_word


class LossCheck(Callback):
    """Checks the losses of `every` passes at once, which spares a GPU waits."""

    def __init__(self, run_folder: Path, every: int) -> None:
        self._folder, self._every = run_folder, every
        self._unchecked: deque[tuple[int, Tensor, Tensor, Sequence[str]]] = deque()

    def on_train_batch_end(
        self, trainer: lightning.Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if hasattr(module, "last_losses"):
            finite_inputs = batch[0].isfinite().flatten(1).all(1)
            self._unchecked.append((*module.last_losses, finite_inputs, batch.files))
        if len(self._unchecked) >= self._every:
            self.check(trainer)

    def on_validation_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        self.check(trainer)

    def check(self, trainer: lightning.Trainer) -> None:
        """Check all that was added."""
        while self._unchecked:
            step, losses, finite_inputs, files = self._unchecked.popleft()
            if losses.isfinite().all():
                continue
            fault = f"the loss is not finite at step {step + 1}"
            if not finite_inputs.all():
                pairs = zip(files, finite_inputs, strict=True)
                spoiled = "; ".join(name for name, finite in pairs if not finite)
                raise SeesepError(f"{fault}, as this input is not: {spoiled}")
            remedy = "start again with a lower learning rate"
            if trainer.lightning_module.dtype_name != "32-true":
                again = path_word(self._folder, "resume")
                remedy = f"go on with {again} trainer.precision=32-true, or {remedy}"
            raise SeesepError(f"{fault}, although its input is; {remedy}")


def check_losses(trainer: lightning.Trainer) -> None:
    """Stop now if a loss was not finite, as before a model is saved."""
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, LossCheck):
            callback.check(trainer)
