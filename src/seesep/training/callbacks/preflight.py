"""Chooses the size of a pass and the precision, before a run starts."""

import logging
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback

from seesep.errors import ConfigError, warn
from seesep.runtime.atomic import write_json
from seesep.training.dry_run import try_heaviest_step
from seesep.training.loading import NumberedData
from seesep.training.run import TrainerSettings

logger = logging.getLogger(__name__)

HARDWARE_FILE = "hardware.json"


class Preflight(Callback):
    """Divides `batch_size` among the processes, and each one's share among passes that fit."""

    def __init__(
        self, settings: TrainerSettings, folder: Path, batch_size: int, data: NumberedData
    ) -> None:
        self._settings, self._folder = settings, folder
        self._batch_size, self._data = batch_size, data

    def setup(self, trainer: lightning.Trainer, module: Any, stage: str) -> None:
        if stage != "fit":
            return
        device, world = trainer.strategy.root_device, trainer.world_size
        if self._batch_size % world:
            raise ConfigError(
                f"method.training.batch_size={self._batch_size}: "
                f"must divide among {world} processes"
            )
        module.dtype_name, share = str(trainer.precision), self._batch_size // world
        most = None if self._settings.micro_batch == "auto" else self._settings.micro_batch
        examples = self._data.examples()
        capacity = try_heaviest_step(module, examples, device, share, most, trainer.num_devices)
        if capacity.fault:
            warn(
                f"{module.dtype_name} is not reliable on this hardware ({capacity.fault}); "
                "training in float32, which is slower"
            )
        # All processes must take the same passes in the same precision.
        found = torch.tensor([capacity.micro_batch, capacity.fault is None], device=device)
        size, reliable = trainer.strategy.all_gather(found).view(-1, 2).amin(0).tolist()
        module.dtype_name = module.dtype_name if reliable else "32-true"
        self._data.batch_size = size
        trainer.accumulate_grad_batches *= share // size
        if trainer.is_global_zero:
            self._report(module, size, trainer.accumulate_grad_batches, world)

    def _report(self, module: Any, size: int, passes: int, world: int) -> None:
        if module.memory_remedy is None:
            chosen = {"precision": module.dtype_name, "micro_batch": size, "processes": world}
            write_json(self._folder / HARDWARE_FILE, chosen)
        logger.info(
            f"{module.steps} steps of {size * passes * world} mixtures in {module.dtype_name} "
            f"(processes: {world}, passes per step: {passes}, micro_batch: {size})"
        )
