"""The base of the Lightning modules whose loss and learning rate follow from the step alone."""

from abc import ABC, abstractmethod
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from seesep.checkpoint import Checkpoint

_DTYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


class StepTraining(lightning.LightningModule, ABC):
    """So a run can be resumed at any step.

    Attributes:
        network: What is trained.
        steps: Of the optimiser.
        dtype_name: The precision, where it is not the trainer's.
        last_losses: The latest step, and the loss of each example of its latest pass.
        preview: A validation batch with its estimates, for loggers that show media.
        memory_remedy: What helps if memory runs out, where a smaller `micro_batch` does not.
    """

    network: nn.Module
    steps: int
    last_losses: tuple[int, Tensor]
    dtype_name: str | None = None
    preview: Any = None
    memory_remedy: str | None = None

    @abstractmethod
    def losses(self, batch: Any, step: int, pass_index: int) -> dict[str, Tensor]:
        """The terms of the loss, each `(batch,)`. `pass_index` counts the passes of an epoch."""

    @abstractmethod
    def optimizer(self, dtype: torch.dtype) -> torch.optim.Optimizer:
        """A new optimiser, which may do its own matrix products in `dtype`."""

    @abstractmethod
    def rate_factor(self, step: int) -> float:
        """What the learning rates are multiplied by."""

    @abstractmethod
    def round_at(self, step: int) -> tuple[str, float]:
        """The name of a step's round, and how far into it the step is, from 0 to 1."""

    def heaviest_step(self) -> int:
        """The step that needs the most memory."""
        return self.steps - 1

    def latest(self) -> Checkpoint | None:
        """A checkpoint to try while training goes on, if the method can be used so early."""
        return None

    @property
    def compute_dtype(self) -> torch.dtype:
        """Of convolutions and matrix products."""
        name = self.dtype_name or (self._trainer and self._trainer.precision)
        return _DTYPES.get(str(name), torch.float32)

    def losses_in(
        self, dtype: torch.dtype, batch: Any, step: int, pass_index: int
    ) -> dict[str, Tensor]:
        """`losses` in `dtype`, whatever precision the trainer was built with."""
        if dtype == torch.float32:
            precision = torch.autocast(self.device.type, enabled=False)
        else:
            precision = torch.autocast(self.device.type, dtype)
        with precision:
            return self.losses(batch, step, pass_index)

    def configure_optimizers(self) -> Any:
        optimizer = self.optimizer(self.compute_dtype)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, self.rate_factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, batch: Any, batch_index: int) -> Tensor:
        terms = self.losses_in(self.compute_dtype, batch, self.global_step, batch_index)
        losses, size = torch.stack(list(terms.values())).sum(0), len(batch[0])
        self.log_dict({f"train/{name}": one.mean() for name, one in terms.items()}, batch_size=size)
        self.log("train/loss", losses.mean(), prog_bar=True, batch_size=size)
        self.last_losses = self.global_step, losses.detach()
        return losses.mean()
