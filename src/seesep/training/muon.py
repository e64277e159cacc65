"""Muon (Jordan et al., 2024) for convolution kernels and matrices, with AdamW for all else.

torch's own takes only matrices, and always works in bfloat16, which most CPUs emulate slowly.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ, _ITERATIONS = (3.4445, -4.775, 2.0315), 4
_ADAM_RMS = 0.2  # about the size of AdamW's updates, so that one learning rate serves both
_NARROWEST = 16  # channels; a thinner kernel, such as a network's first, is left to AdamW


class Muon(torch.optim.AdamW):
    """Steps each wide kernel along its momentum with all singular values made about equal.

    Args:
        params: As for AdamW, like `settings`. Matrices count only in a group with `matrices=True`,
            and a group with `adamw=True` is left to AdamW.
        dtype: Of training. Updates are orthogonalised in it, if it has the range for that.
    """

    def __init__(self, params: Any, *, dtype: torch.dtype = torch.float32, **settings: Any) -> None:
        super().__init__(params, foreach=True, **settings)
        self._dtype = dtype if dtype == torch.bfloat16 else torch.float32

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for kernel in group["params"]:
                if (
                    kernel.grad is not None
                    and not group.get("adamw")
                    and kernel.dim() == (2 if group.get("matrices") else 4)
                    and min(kernel.shape[:2]) >= _NARROWEST
                ):
                    kernel.mul_(1 - group["lr"] * group["weight_decay"])
                    kernel.add_(self._direction(kernel, kernel.grad), alpha=-group["lr"])
                    kernel.grad = None  # so that AdamW passes it over
        super().step()
        return loss

    def _direction(self, kernel: Tensor, gradient: Tensor) -> Tensor:
        state = self.state[kernel]
        if not state:  # AdamW looks for a step in every state that it loads
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(kernel))
        ahead = gradient.lerp(state["momentum"].lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM)
        ahead = ahead.movedim(1, -1)  # channels-last kernels are then matrices with no copy
        matrix = ahead.flatten(1)
        tall = matrix.shape[0] > matrix.shape[1]  # the Gram matrix of the short side is cheaper
        matrix = (matrix / (matrix.norm() + 1e-12)).to(self._dtype)
        matrix = matrix.T if tall else matrix
        linear, cubic, quintic = _NEWTON_SCHULZ
        for _ in range(_ITERATIONS):
            gram = matrix @ matrix.T
            factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
            matrix = torch.addmm(matrix, factor, matrix, beta=linear)
        matrix = matrix.T if tall else matrix
        scaled = matrix.to(kernel.dtype) * (_ADAM_RMS * max(matrix.shape) ** 0.5)
        return scaled.reshape(ahead.shape).movedim(-1, 1)
