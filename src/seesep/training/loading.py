"""How numbered examples reach a training step: the sampler, and the loader processes.

Example i follows from the seed and i alone. So a run meets the same examples after a resume, on any
number of processes and with any size of pass.
"""

import math
import multiprocessing
import os
import re
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import lightning
from torch import Tensor
from torch.utils._pytree import tree_leaves
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from seesep.errors import warn


class NumberedSampler(DistributedSampler[int]):
    """One process's share of the `per_epoch` numbers that begin at `first()`.

    Lightning would share a sampler of any other class among the processes again.
    """

    def __init__(self, first: Callable[[], int], per_epoch: int, rank: int, world: int) -> None:
        self._first, self._per_epoch, self._rank, self._world = first, per_epoch, rank, world

    def __len__(self) -> int:
        return self._per_epoch // self._world

    def __iter__(self) -> Iterator[int]:
        first = self._first()
        yield from range(first + self._rank, first + self._per_epoch, self._world)


def share_of(count: int, trainer: lightning.Trainer | None) -> NumberedSampler:
    """This process's numbers among `count` examples, padded so that all take equal turns."""
    rank, world = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
    return NumberedSampler(int, math.ceil(count / world) * world, rank, world)


class NumberedData(lightning.LightningDataModule):
    """Endless examples, in epochs of a fixed number of steps.

    Attributes:
        batch_size: Of one pass of one process, as in Lightning.
        workers: Loader processes. Fewer are started if shared memory is short.
    """

    def __init__(
        self, examples: Dataset | None, batch_size: int | None, workers: int, epoch_steps: int
    ) -> None:
        super().__init__()
        self._examples, self.batch_size = examples, batch_size
        self.workers, self.epoch_steps, self._epochs = workers, epoch_steps, 0

    def examples(self) -> Any:
        """The data set of training."""
        return self._examples

    def train_dataloader(self) -> DataLoader[Any]:
        examples, trainer, size = self.examples(), self.trainer, self.batch_size or 1
        if trainer is None:
            numbers = NumberedSampler(self._first_number_alone, self.epoch_steps * size, 0, 1)
            return DataLoader(examples, size, sampler=numbers, **loader_options(self.workers))
        each = size * trainer.accumulate_grad_batches * trainer.world_size
        # Lightning's epoch number lags behind while it resumes; its step does not.
        numbers = NumberedSampler(
            lambda: trainer.global_step * each,
            self.epoch_steps * each,
            trainer.global_rank,
            trainer.world_size,
        )
        workers = workers_that_fit(self.workers, examples, size, trainer.num_devices)
        return DataLoader(
            examples,
            size,
            sampler=numbers,
            persistent_workers=workers > 0,
            pin_memory=trainer.strategy.root_device.type == "cuda",
            **loader_options(workers),
        )

    def _first_number_alone(self) -> int:
        """With no trainer to count the steps, each pass over the loader is a new epoch."""
        self._epochs += 1
        return (self._epochs - 1) * self.epoch_steps * (self.batch_size or 1)


def loader_options(workers: int) -> dict[str, Any]:
    """The keywords of a `DataLoader` with so many processes."""
    options: dict[str, Any] = {"num_workers": workers, "worker_init_fn": _start_loader}
    # Under a fork server, which is Python 3.14's default, loaders outlive a run that is killed.
    method = multiprocessing.get_start_method(True) or multiprocessing.get_all_start_methods()[0]
    return options | (
        {"multiprocessing_context": "fork"} if workers and method == "forkserver" else {}
    )


def _start_loader(_: int) -> None:
    """Under submitit, lets a loader process outlive Slurm's signals too, but not its parent's."""
    if "SUBMITIT_EXECUTOR" not in os.environ or not hasattr(signal, "sigwaitinfo"):
        return
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)  # only the parent may queue the job again
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})

    def wait_for_parent() -> None:
        while signal.sigwaitinfo({signal.SIGTERM}).si_pid != os.getppid():
            pass
        os._exit(0)

    threading.Thread(target=wait_for_parent, daemon=True).start()


_PREFETCHED = 2  # batches that each loader process makes ahead
_PAGE_BYTES = 4096
SHARED_MEMORY = Path("/dev/shm")


def workers_that_fit(wanted: int, examples: Dataset, batch_size: int, processes: int) -> int:
    """How many loader processes have room for their batches in shared memory.

    A container has 64 MB of it unless it is given more. The examples do not depend on the number.
    """
    if not (wanted and SHARED_MEMORY.is_dir()):
        return wanted
    tensors = [leaf for leaf in tree_leaves(examples[0]) if isinstance(leaf, Tensor)]
    batch_bytes = sum(batch_size * tensor.nbytes + _PAGE_BYTES for tensor in tensors)
    free = shutil.disk_usage(SHARED_MEMORY).free
    # The training process holds the batch in use and the one before it.
    fitting = max((free // processes // batch_bytes - 2) // _PREFETCHED, 0)
    if fitting < wanted:
        needed = processes * (wanted * _PREFETCHED + 2) * batch_bytes
        warn(
            f"trainer.workers={wanted} needs {needed / 1e6:.1f} MB of shared memory, and "
            f"{SHARED_MEMORY} has {free / 1e6:.1f} MB; using {fitting} loader processes, which is "
            "slower. Enlarge it (docker run --shm-size)"
        )
    return min(wanted, fitting)


def lacks_shared_memory(error: BaseException) -> bool:
    """Whether torch has failed to pass a tensor to another process."""
    return bool(re.search(r"shared memory|\(shm\)|</torch_\w+>|Bus error", str(error)))
