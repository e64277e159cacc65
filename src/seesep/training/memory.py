"""How much memory a training pass needs, and how many mixtures fit into one."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

_WORKING_FACTOR = 1.5  # on the saved tensors: gradients in flight, workspaces and fragments
_WEIGHT_COPIES = 5  # the weights, their gradients, two of the optimiser's and DDP's buckets
_GROUP_SHARE = 0.7  # of a limit on memory, which also has to hold the program and its loaders
_LIBRARY_BYTES = 1 << 29  # what cuDNN, cuBLAS and NCCL take beside torch's own pool


def saved_bytes(network: nn.Module, forward: Callable[[], Any]) -> int:
    """The size of the tensors that `forward` saves for the backward pass, without the weights."""
    storages: dict[int, torch.UntypedStorage] = {}

    def keep(tensor: Tensor) -> None:  # no backward pass follows, so the graph needs nothing
        storage = tensor.untyped_storage()
        storages[storage._cdata] = storage

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda _: torch.empty(0)):
        forward()
    for parameter in network.parameters():
        storages.pop(parameter.untyped_storage()._cdata, None)
    return sum(storage.nbytes() for storage in storages.values())


def needed_bytes(network: nn.Module, saved: float) -> float:
    """An estimate of all the memory of a step whose passes each save `saved` bytes."""
    weights = sum(one.numel() * one.element_size() for one in network.parameters())
    return _LIBRARY_BYTES + _WEIGHT_COPIES * weights + _WORKING_FACTOR * saved


def micro_batches(batch_size: int, most: int | None = None) -> list[int]:
    """The sizes of pass that divide a batch and are at most `most`, largest first."""
    largest = min(batch_size, most or batch_size)
    return [size for size in range(largest, 0, -1) if batch_size % size == 0]


def largest_that_fits(network: nn.Module, saved_each: float, batch_size: int, free: float) -> int:
    """The largest pass whose estimate is within `free` bytes; 1 if there is none."""
    sizes = micro_batches(batch_size)
    return next((size for size in sizes if needed_bytes(network, size * saved_each) <= free), 1)


def free_bytes(device: torch.device, processes: int) -> float:
    """What one of a node's `processes` can still take on `device`."""
    if device.type == "cuda":
        torch.cuda.empty_cache()
        return torch.cuda.mem_get_info(device)[0]
    return min(_host_limits(), default=float("inf")) / processes


def _host_limits() -> list[float]:
    """As far as this system tells: half of its memory, or what is available and allowed."""
    limits: list[float] = []
    with suppress(OSError, ValueError, IndexError):
        available = Path("/proc/meminfo").read_text().partition("MemAvailable:")[2]
        limits.append(1024 * int(available.split()[0]))
    if not limits:
        with suppress(AttributeError, ValueError, OSError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2)
    for file in _cgroup_limit_files():
        with suppress(OSError, ValueError):
            limits.append(_GROUP_SHARE * int(file.read_text()))
    return limits


def _cgroup_limit_files() -> Iterator[Path]:
    """Where a container, or a job of Slurm, has its limit: in its own group or in one above."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (Path(group), *Path(group).parents):
                    yield Path("/sys/fs/cgroup", controllers, *folder.parts[1:], name)
