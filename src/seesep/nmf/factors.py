"""Checking, batching, starting and flooring the matrices that the solvers work on."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from seesep.errors import InputError


def negligible(dtype: torch.dtype) -> float:
    """Return a ratio far below rounding error whose square is still far from denormal."""
    return float(torch.finfo(dtype).eps ** 1.5)


def divide(numerator: Tensor, denominator: Tensor, otherwise: float = 0.0) -> Tensor:
    """Divide by a non-negative tensor; where it is zero, give ``otherwise`` and no gradient."""
    usable = denominator > 0
    return torch.where(usable, numerator / torch.where(usable, denominator, 1.0), otherwise)


def floor_of(factor: Tensor, ratio: float | None = None) -> Tensor:
    """Return the least value each entry may take, given the factor's starting value.

    Multiplicative updates drive unused entries towards denormal numbers, on which a CPU is many
    times slower. Entries that start at zero keep a floor of zero, and so stay there.
    """
    start = factor.detach()
    ratio = negligible(start.dtype) if ratio is None else ratio
    return torch.minimum(start, ratio * start.mean((-2, -1), keepdim=True))


class Batch:
    """Flattens the broadcast leading axes of some matrices into one, and restores them.

    Args:
        matrices: By name, each with the names of its last two axes. Axes of one name must agree in
            size. The first matrix sets the device and dtype; ``None`` stands for "not given".
        sizes: Sizes that are already known, by axis name.

    Raises:
        InputError: If a matrix is empty, negative, not finite or of the wrong shape or type.
    """

    def __init__(self, matrices: dict[str, tuple[Tensor | None, str, str]], **sizes: int) -> None:
        given = {name: (m, axes) for name, (m, *axes) in matrices.items() if m is not None}
        self.like = next(iter(given.values()))[0]
        if not self.like.is_floating_point():
            raise InputError(f"{next(iter(given))} must be real floating point: {self.like.dtype}")
        for name, (matrix, axes) in given.items():
            _check(name, matrix, axes, sizes)
        try:
            self.shape = np.broadcast_shapes(*(m.shape[:-2] for m, _ in given.values()))
        except ValueError as error:
            shapes = ", ".join(f"{name} {tuple(m.shape)}" for name, (m, _) in given.items())
            raise InputError(f"the leading axes do not broadcast: {shapes}") from error

    def flatten(self, matrix: Tensor) -> Tensor:
        """Return ``matrix`` as ``(batch, rows, columns)`` on the common device and dtype."""
        size = matrix.shape[-2:]
        return matrix.to(self.like).expand(*self.shape, *size).reshape(math.prod(self.shape), *size)

    def restore(self, flat: Tensor) -> Tensor:
        """Give a tensor whose first axis is the batch its leading axes back."""
        return flat.reshape(*self.shape, *flat.shape[1:])

    def random(self, rows: int, columns: int, generator: torch.Generator) -> Tensor:
        """Draw one matrix in [0.1, 1.1] for all items, the same on every device and dtype."""
        drawn = torch.rand(rows, columns, generator=generator, dtype=torch.float32, device="cpu")
        return self.flatten(drawn + 0.1)

    def start(
        self,
        data: Tensor,
        patterns: Tensor | None,
        activations: Tensor | None,
        *,
        components: int,
        generator: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Return ``W`` and ``H``, drawing any not given at a scale where ``WH`` has V's mean."""
        bins, frames = data.shape[-2:]
        left = self.random(bins, components, generator)
        right = self.random(components, frames, generator)
        left = left if patterns is None else self.flatten(patterns)
        right = right if activations is None else self.flatten(activations)
        model_mean = left.mean(-2, keepdim=True) @ right.mean(-1, keepdim=True)
        gain = divide(data.mean((-2, -1), keepdim=True), model_mean, 1.0)
        if activations is None:
            return left, right * gain
        return (left * gain if patterns is None else left), right


def _check(name: str, matrix: Tensor, axes: list[str], sizes: dict[str, int]) -> None:
    shape = tuple(matrix.shape)
    if matrix.ndim < 2 or matrix.numel() == 0:
        raise InputError(f"{name} must be a non-empty (..., {', '.join(axes)}) tensor: {shape}")
    for axis, size in zip(axes, shape[-2:], strict=True):
        if sizes.setdefault(axis, size) != size:
            raise InputError(f"{name} {shape} has {size} {axis}, where {sizes[axis]} are expected")
    if not matrix.is_meta:
        least, most = float(matrix.detach().amin()), float(matrix.detach().amax())
        if not 0 <= least <= most < math.inf:
            raise InputError(f"{name} must be finite and non-negative: it spans {least} to {most}")
