"""Tries the heaviest step of a run before the run starts, on each process's own device."""

import copy
import gc
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor, nn
from torch.utils.data import Dataset, default_collate

from seesep.errors import is_out_of_memory
from seesep.runtime.kernel_check import KernelCheck
from seesep.training import memory
from seesep.training.precision import pass_fault, scaled_backward
from seesep.training.step_training import StepTraining

_FEW = 2  # examples, where a whole pass is not needed
_CHECKED_PASSES = 2  # a faulty kernel may be right on one call and wrong on the next


class Capacity(NamedTuple):
    """What a device can do.

    Attributes:
        micro_batch: Examples per pass.
        fault: Why the wanted precision cannot be used, if it cannot.
    """

    micro_batch: int
    fault: str | None


def try_heaviest_step(
    module: StepTraining,
    examples: Dataset,
    device: torch.device,
    batch_size: int,
    most: int | None,
    processes: int,
) -> Capacity:
    """Find the size of a pass and check `module.compute_dtype`. The weights are left as they were.

    Args:
        module: What will be trained.
        examples: Its first ones are used.
        device: This process's.
        batch_size: This process's share of a step.
        most: The largest pass that the user allows; None takes the largest that fits.
        processes: On this node.
    """
    with _restored(module, device):
        dry_run = _DryRun(module, examples, device, batch_size, most, processes)
        capacity = dry_run.run(module.compute_dtype)
        return (
            capacity
            if capacity.fault is None
            else Capacity(dry_run.run(torch.float32).micro_batch, capacity.fault)
        )


class _DryRun(NamedTuple):
    module: StepTraining
    examples: Dataset
    device: torch.device
    batch_size: int
    most: int | None
    processes: int

    def run(self, dtype: torch.dtype) -> Capacity:
        if self.most is None:
            sizes = memory.micro_batches(self.batch_size, self._estimate(dtype))
        else:
            sizes = memory.micro_batches(self.batch_size, self.most)[:1]
        for size in sizes[:-1]:
            try:
                return Capacity(size, self._fault(size, dtype))
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
            _release(self.module.network, self.device)
        return Capacity(sizes[-1], self._fault(sizes[-1], dtype))

    def _estimate(self, dtype: torch.dtype) -> int:
        """Counting comes before trying, since a process that exhausts a CPU's memory is killed."""
        network, few = self.module.network, min(_FEW, self.batch_size)
        free = memory.free_bytes(self.device, self.processes)
        try:
            saved = memory.saved_bytes(network, lambda: self._loss(few, dtype))
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            return 1
        return memory.largest_that_fits(network, saved / few, self.batch_size, free)

    def _fault(self, size: int, dtype: torch.dtype) -> str | None:
        mixed, check = dtype != torch.float32, KernelCheck()
        if mixed and (
            fault := pass_fault(
                self.module.network, lambda kind: self._loss(min(_FEW, size), kind), dtype
            )
        ):
            return fault
        optimizer = self.module.optimizer(dtype)
        for group in optimizer.param_groups:
            group["lr"] = 0.0
        with check if mixed else nullcontext():
            for turn in range(_CHECKED_PASSES):  # the second also holds the optimiser's state
                optimizer.zero_grad()
                scaled_backward(self._loss(size, dtype, turn))
                for parameter in self.module.network.parameters():
                    if parameter.grad is not None:  # or it would spoil weights even at a rate of 0
                        parameter.grad.nan_to_num_(0, 0, 0)
                optimizer.step()
        return check.fault

    def _loss(self, size: int, dtype: torch.dtype, turn: int = 0) -> Tensor:
        batch = default_collate([self.examples[index] for index in range(size)])
        batch = move_data_to_device(batch, self.device)
        terms = self.module.losses_in(dtype, batch, self.module.heaviest_step(), turn)
        return torch.stack(list(terms.values())).sum(0).mean()


@contextmanager
def _restored(module: Any, device: torch.device) -> Iterator[None]:
    weights = copy.deepcopy(module.state_dict())
    module.to(device)
    try:
        yield
    finally:
        module.load_state_dict(weights)
        module.train()
        _release(module, device)


def _release(module: nn.Module, device: torch.device) -> None:
    module.zero_grad()
    if device.type == "cuda":
        gc.collect()
        torch.cuda.empty_cache()
