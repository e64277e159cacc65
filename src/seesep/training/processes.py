"""The processes of a run: who starts them, and how they end."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy
from torch.multiprocessing.spawn import ProcessRaisedException

from seesep.errors import ConfigError, SeesepError
from seesep.training.run import TrainerSettings


def arrange(settings: TrainerSettings) -> tuple[DDPStrategy | str, ClusterEnvironment]:
    """Lightning's strategy and environment: the processes of torchrun or Slurm, or else our own."""
    gpus = torch.cuda.device_count() if settings.accelerator == "gpu" else 1
    devices = gpus if settings.devices == "auto" else settings.devices
    wanted, launcher = devices * settings.num_nodes, _launcher()
    if launcher is None and settings.num_nodes > 1:
        raise ConfigError(
            f"trainer.num_nodes={settings.num_nodes}: start the run with torchrun or Slurm"
        )
    if launcher is not None and launcher.world_size() != wanted:
        raise ConfigError(
            f"trainer.devices={devices} and trainer.num_nodes={settings.num_nodes} need a process "
            f"for each device, {wanted} in all, but torchrun or Slurm gives {launcher.world_size()}"
        )
    environment = launcher or LightningEnvironment()
    if wanted == 1:
        return "auto", environment
    # Spawning, unlike running the command again per rank, also works inside a sweep. Each round
    # leaves one of the networks without gradients.
    strategy = DDPStrategy(
        start_method="popen" if launcher else "spawn", find_unused_parameters=True
    )
    return strategy, environment


def _launcher() -> ClusterEnvironment | None:
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    # Lightning would take a job of one task for the whole run, and leave its other GPUs idle.
    if not SLURMEnvironment.detect() or int(os.environ["SLURM_NTASKS"]) == 1:
        return None
    if "SLURM_NTASKS_PER_NODE" not in os.environ:
        raise ConfigError("this Slurm job has --ntasks; give --ntasks-per-node, one for each GPU")
    # Lightning's own requeueing leaves a checkpoint that it later loads over the trained weights.
    return SLURMEnvironment(auto_requeue=False)


class EndSpawned(Callback):
    """Ends spawned processes with their parent. They would train on, in a folder no longer held."""

    def on_exception(self, trainer: lightning.Trainer, *_: Any) -> None:
        for process in getattr(trainer.strategy.launcher, "procs", ()):
            process.kill()


@contextmanager
def spawned_errors() -> Iterator[None]:
    """Raise a spawned process's `SeesepError` as one; torch passes on only its traceback."""
    try:
        yield
    except ProcessRaisedException as error:
        last = str(error).rpartition("Traceback (most recent call last):")[2]
        if found := re.search(r"^seesep\.errors\.\w+: (.*)", last, re.MULTILINE | re.DOTALL):
            raise SeesepError(found[1].rstrip()) from None
        raise
