"""The processes of a run: who starts them, and how they end."""

import atexit
import os
import pickle
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import count
from typing import Any, TypeVar

import torch
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy
from torch import distributed
from torch.multiprocessing.spawn import ProcessExitedException, ProcessRaisedException

from seesep.errors import ConfigError, SeesepError, is_out_of_memory
from seesep.training.run import TrainerSettings

T = TypeVar("T")
_LONGEST_PREPARATION = timedelta(days=2)
_turns = count()


def arrange(settings: TrainerSettings) -> tuple[DDPStrategy | str, ClusterEnvironment]:
    """Lightning's strategy and environment: the processes of torchrun or Slurm, or else our own."""
    gpus = max(torch.cuda.device_count(), 1) if settings.accelerator == "gpu" else 1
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


def from_first_process(compute: Callable[[], T], settings: TrainerSettings) -> T:
    """`compute()`, done once for all the processes of torchrun or Slurm. They fail together."""
    environment = arrange(settings)[1]
    if not environment.creates_processes_externally or environment.world_size() == 1:
        return compute()
    if not distributed.is_initialized():  # Lightning takes this group over
        os.environ["MASTER_ADDR"] = environment.main_address
        os.environ["MASTER_PORT"] = str(environment.main_port)
        distributed.init_process_group(
            "nccl" if settings.accelerator == "gpu" else "gloo",
            rank=environment.global_rank(),
            world_size=environment.world_size(),
        )
        atexit.register(_leave_group)
    # The group's store, unlike a collective, can wait for hours and needs no further connection.
    store = distributed.distributed_c10d._get_default_store()
    key = f"seesep/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}/{next(_turns)}"
    if environment.global_rank() == 0:
        answer: Any = SeesepError("the first process has failed; see its message")
        try:
            return (answer := compute())
        finally:
            store.set(key, zlib.compress(pickle.dumps(answer)))  # type: ignore[arg-type]
    store.wait([key], _LONGEST_PREPARATION)
    if isinstance(answer := pickle.loads(zlib.decompress(store.get(key))), SeesepError):
        raise answer
    return answer


def _leave_group() -> None:
    if distributed.is_initialized():
        distributed.destroy_process_group()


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


@contextmanager
def spawned_errors() -> Iterator[None]:
    """Raise a spawned process's `SeesepError` as one; torch passes on only its traceback."""
    try:
        yield
    except ProcessRaisedException as error:
        last = str(error).rpartition("Traceback (most recent call last):")[2]
        if found := re.search(r"^seesep\.errors\.\w+: (.*)", last, re.MULTILINE | re.DOTALL):
            raise SeesepError(found[1].rstrip()) from None
        cause = re.search(r"^[\w.]+Error\b.*", last, re.MULTILINE)
        if cause and (
            cause[0].startswith("MemoryError") or is_out_of_memory(RuntimeError(cause[0]))
        ):
            raise MemoryError(cause[0]) from None
        raise
    except ProcessExitedException as error:
        if error.signal_name != "SIGKILL":
            raise
        raise MemoryError("the system has ended a process") from None
