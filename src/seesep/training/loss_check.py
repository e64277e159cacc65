"""Stops a run whose loss is not finite, and says whether its input is to blame."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from seesep.errors import SeesepError
from seesep.runtime.shell import path_word


class LossCheck:
    """Holds the losses of some micro-batches. Checking many at once spares a GPU waits."""

    def __init__(self, run_folder: Path) -> None:
        self._folder = run_folder
        self._unchecked: deque[tuple[int, Tensor, Tensor, Sequence[str]]] = deque()

    def __len__(self) -> int:
        return len(self._unchecked)

    def add(self, step: int, losses: Tensor, inputs: Tensor, files: Sequence[str]) -> None:
        """Take the `(batch,)` losses of `(batch, ...)` inputs, each of which came from a file."""
        finite_inputs = inputs.isfinite().flatten(1).all(1)
        self._unchecked.append((step, losses.detach(), finite_inputs, files))

    def raise_if_not_finite(self, precision: str) -> None:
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
            if precision != "32-true":
                again = path_word(self._folder, "resume")
                remedy = f"go on with {again} trainer.precision=32-true, or {remedy}"
            raise SeesepError(f"{fault}, although its input is; {remedy}")
