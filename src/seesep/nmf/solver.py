"""The loop that every factorisation shares: cost history, early stopping and checkpointing."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict

import torch
import torch.utils.checkpoint
from torch import Tensor, nn

from seesep.errors import ConfigError
from seesep.nmf.divergence import DataTerm, InPlaceDataTerm

State = tuple[Tensor, ...]
Weight = float | Tensor


class LoopOptions(TypedDict, total=False):
    """Keywords of `Solver` that each of its subclasses passes on."""

    tolerance: float
    check_every: int
    checkpoint: bool


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What every solver reports.

    Attributes:
        costs: ``(..., checks)``: at the start, every ``check_every`` iterations and at the end.
            It carries no gradient.
        iterations: How many were run.
    """

    costs: Tensor
    iterations: int

    def to(self, device: torch.device | str) -> Self:
        """The same fit with every tensor on `device`."""
        tensors = {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}
        moved: dict[str, Any] = {name: tensor.to(device) for name, tensor in tensors.items()}
        return replace(self, **moved)


@dataclass(frozen=True, kw_only=True)
class Factorisation(Fit):
    """``V ~ WH``.

    Attributes:
        patterns: ``W``, ``(..., freq, components)``.
        activations: ``H``, ``(..., components, frames)``.
    """

    patterns: Tensor
    activations: Tensor


class Solver(nn.Module):
    """Base of the factorisations. It holds settings only, so one module serves any input.

    If an input or a weight requires a gradient, the updates are unrolled for autograd. Otherwise
    they run in place. Both paths give the same result, and neither changes its inputs.

    Args:
        iterations: The most that are run.
        tolerance: An item stops once its cost changes by no more than this fraction between two
            checks. With 0 every iteration runs, and the host never waits for the device.
        check_every: Iterations between two entries of the cost history.
        checkpoint: Recompute each iteration in the backward pass. Memory then grows by the size
            of the factors per iteration, and not by several times that of the spectrogram.
    """

    def __init__(
        self,
        *,
        iterations: int,
        tolerance: float = 0.0,
        check_every: int = 10,
        checkpoint: bool = True,
    ) -> None:
        super().__init__()
        require_at_least(0, iterations=iterations, tolerance=tolerance)
        require_at_least(1, check_every=check_every)
        self.iterations = iterations
        self.tolerance = tolerance
        self.check_every = check_every
        self.checkpoint = checkpoint

    def _iterate(
        self,
        step: Callable[[State, int], State],
        cost: Callable[[State], Tensor],
        state: State,
        *,
        unrolled: bool,
    ) -> tuple[State, Tensor, int]:
        """Repeat ``step(state, iteration)``; return the state, the costs and the count."""
        measure = torch.no_grad()(cost)
        costs, done = [measure(state)], 0
        stopped = torch.zeros_like(costs[0], dtype=torch.bool)
        while done < self.iterations:
            before, until = state, min(done + self.check_every, self.iterations)
            for iteration in range(done, until):
                if unrolled and self.checkpoint:
                    state = torch.utils.checkpoint.checkpoint(
                        step, state, iteration, use_reentrant=False, preserve_rng_state=False
                    )
                else:
                    state = step(state, iteration)
            done = until
            if self.tolerance > 0:
                # Items that have stopped stand still, so no result depends on its neighbours.
                pairs = zip(before, state, strict=True)
                state = tuple(torch.where(stopped[:, None, None], old, new) for old, new in pairs)
            costs.append(measure(state))
            if self.tolerance > 0 and not stopped.is_meta:
                stopped = stopped | ((costs[-2] - costs[-1]).abs() <= self.tolerance * costs[-2])
                if stopped.all():
                    break
        return state, torch.stack(costs, -1), done


def needs_gradient(*values: Weight | None) -> bool:
    """Say whether autograd has to follow a computation on ``values``."""
    tracked = any(isinstance(value, Tensor) and value.requires_grad for value in values)
    return tracked and torch.is_grad_enabled()


def data_term(data: Tensor, beta: float, *, unrolled: bool) -> DataTerm:
    """Return the divergence from ``data`` on the path that fits."""
    return DataTerm(data, beta) if unrolled else InPlaceDataTerm(data, beta)


def require_at_least(least: float, **settings: Weight) -> None:
    """Raise `ConfigError` unless each setting is one finite number, ``least`` or more."""
    for name, value in settings.items():
        if isinstance(value, Tensor):
            if value.ndim:
                raise ConfigError(f"{name} must be a scalar: its shape is {tuple(value.shape)}")
            if value.is_meta:
                continue
            value = value.detach().item()
        if not least <= value < math.inf:
            raise ConfigError(f"{name} must be finite and at least {least}: it is {value}")


def require_given(name: str, factor: Tensor | None, *, fixed: bool) -> None:
    """Raise `ConfigError` if a factor is to stay fixed at a value that was not supplied."""
    if fixed and factor is None:
        raise ConfigError(f"fix_{name}=True needs {name} to be given")
