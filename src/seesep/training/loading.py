"""How numbered examples reach a training step: the sampler, and the loader processes."""

import multiprocessing
import os
import re
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from torch import Tensor
from torch.utils._pytree import tree_leaves
from torch.utils.data import Sampler

from seesep.errors import warn


class NumberedSampler(Sampler[int]):
    """One process's share of the `per_epoch` numbers that begin at `first()`."""

    def __init__(self, first: Callable[[], int], per_epoch: int, rank: int, world: int) -> None:
        self._first, self._per_epoch, self._rank, self._world = first, per_epoch, rank, world

    def __len__(self) -> int:
        return self._per_epoch // self._world

    def __iter__(self) -> Iterator[int]:
        first = self._first()
        yield from range(first + self._rank, first + self._per_epoch, self._world)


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


def workers_that_fit(wanted: int, example: Any, batch_size: int, processes: int) -> int:
    """How many loader processes have room for their batches in shared memory.

    A container has 64 MB of it unless it is given more. The examples do not depend on the number.
    """
    if not (wanted and SHARED_MEMORY.is_dir()):
        return wanted
    tensors = [leaf for leaf in tree_leaves(example) if isinstance(leaf, Tensor)]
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
