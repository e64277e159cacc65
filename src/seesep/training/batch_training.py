"""The base of the Lightning modules that train a network on numbered examples.

Example i follows from the seed and i alone, and the learning rate from the step alone. So a run
meets the same examples after a resume, on any number of processes and with any size of pass.
An "epoch" is the stretch between two validations, and the state is saved at its end.
"""

import logging
import math
from abc import ABC, abstractmethod
from typing import Any

import lightning
import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset, default_collate

from seesep.checkpoint import Checkpoint
from seesep.errors import ConfigError, warn
from seesep.runtime.atomic import write_json
from seesep.training.loading import NumberedSampler, loader_options, workers_that_fit
from seesep.training.loss_check import LossCheck
from seesep.training.preflight import try_heaviest_step
from seesep.training.run import Run

logger = logging.getLogger(__name__)

HARDWARE_FILE = "hardware.json"
_DTYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


class BatchTraining(lightning.LightningModule, ABC):
    """Takes each step's batch in passes of `micro_batch` examples, and adds up their gradients.

    Args:
        run: Its trainer settings and folder are used.
        network: What is trained.
        examples: Endless.
        steps: Of the optimiser.
        batch_size: Examples per step, over all processes.

    Attributes:
        compute_dtype: Of convolutions and matrix products.
        preview: A validation batch with its estimates, for loggers that show media.
        memory_remedy: What helps if memory runs out, where a smaller `micro_batch` does not.
    """

    memory_remedy: str | None = None

    def __init__(
        self, run: Run, network: nn.Module, examples: Dataset, steps: int, batch_size: int
    ) -> None:
        super().__init__()
        self.network, self.steps, self.dtype_name = network, steps, "32-true"
        self.preview: Any = None
        self._examples, self._batch_size, self._micro_batch = examples, batch_size, batch_size
        self._settings, self._folder = run.settings.trainer, run.folder
        self._loss_check = LossCheck(run.folder)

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
        return _DTYPES.get(self.dtype_name, torch.float32)

    def setup(self, stage: str) -> None:
        if stage != "fit":
            return
        trainer, device = self.trainer, self.trainer.strategy.root_device
        if self._batch_size % trainer.world_size:
            raise ConfigError(
                f"method.training.batch_size={self._batch_size}: "
                f"must divide among {trainer.world_size} processes"
            )
        self.dtype_name, share = str(trainer.precision), self._batch_size // trainer.world_size
        most = None if self._settings.micro_batch == "auto" else self._settings.micro_batch
        capacity = try_heaviest_step(self, device, share, most, trainer.num_devices)
        if capacity.fault:
            warn(
                f"{self.dtype_name} is not reliable on this hardware ({capacity.fault}); "
                "training in float32, which is slower"
            )
        # All processes must take the same passes in the same precision.
        found = torch.tensor([capacity.micro_batch, capacity.fault is None], device=device)
        self._micro_batch, reliable = (
            trainer.strategy.all_gather(found).view(-1, 2).amin(0).tolist()
        )
        self.dtype_name = self.dtype_name if reliable else "32-true"
        trainer.accumulate_grad_batches = share // self._micro_batch
        self._report(trainer.accumulate_grad_batches)

    def _report(self, passes: int) -> None:
        if self.trainer.is_global_zero:
            chosen = {"precision": self.dtype_name, "micro_batch": self._micro_batch}
            if self.memory_remedy is None:
                processes = {"processes": self.trainer.world_size}
                write_json(self._folder / HARDWARE_FILE, chosen | processes)
            logger.info(
                f"{self.steps} steps of {self._batch_size} mixtures in {self.dtype_name} "
                f"(processes: {self.trainer.world_size}, passes per step: {passes}, "
                f"micro_batch: {self._micro_batch})"
            )

    def first_batch(self, size: int, device: torch.device) -> Any:
        """The run's first examples."""
        examples = [self._examples[index] for index in range(size)]
        return move_data_to_device(default_collate(examples), device)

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

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Begin a whole epoch. Lightning would count on in passes, whose size may have changed."""
        progress = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
        progress.update(current=dict.fromkeys(progress["current"], 0), is_last_batch=False)

    def configure_optimizers(self) -> Any:
        optimizer = self.optimizer(self.compute_dtype)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, self.rate_factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def train_dataloader(self) -> DataLoader[Any]:
        # Lightning's epoch number lags behind while it resumes; its step does not.
        numbers = NumberedSampler(
            lambda: self.global_step * self._batch_size,
            self._settings.validate_every * self._batch_size,
            self.trainer.global_rank,
            self.trainer.world_size,
        )
        workers = self.loader_workers(self._examples, self._micro_batch)
        return DataLoader(
            self._examples,
            self._micro_batch,
            sampler=numbers,
            persistent_workers=workers > 0,
            pin_memory=self.trainer.strategy.root_device.type == "cuda",
            **loader_options(workers),
        )

    def loader_workers(self, examples: Dataset, batch_size: int) -> int:
        """`trainer.workers`, or as many of them as shared memory allows."""
        wanted = self._settings.workers
        return wanted and workers_that_fit(
            wanted, examples[0], batch_size, self.trainer.num_devices
        )

    def share_of(self, count: int) -> range:
        """This process's numbers among `count` examples, padded so that all take equal turns."""
        world = self.trainer.world_size
        return range(self.trainer.global_rank, math.ceil(count / world) * world, world)

    def training_step(self, batch: Any, batch_index: int) -> Tensor:
        terms = self.losses_in(self.compute_dtype, batch, self.global_step, batch_index)
        example_losses = torch.stack(list(terms.values())).sum(0)
        loss = example_losses.mean()
        self.log_dict(
            {f"train/{name}": term.mean() for name, term in terms.items()},
            batch_size=len(example_losses),
        )
        self.log("train/loss", loss, prog_bar=True, batch_size=len(example_losses))
        self._loss_check.add(self.global_step, example_losses, batch[0], batch.files)
        if len(self._loss_check) >= self._settings.log_every:
            self.check_losses()
        return loss

    def check_losses(self) -> None:
        """Stop if a loss since the last check is not finite."""
        self._loss_check.raise_if_not_finite(self.dtype_name)
