"""Mixed precision is used only after its results have been compared with float32.

A hardware fast path can return wrong values for one shape, finite ones too, and other ones on
each call. This check of a whole pass and `KernelCheck` each see what the other cannot.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

_LAYER_ERROR = 0.4  # relative, in the norm; rounding errors add up through the layers
_GRADIENT_FACTOR = 5.0
_LOSS_SCALE = 256.0  # keeps float16 gradients over the smallest number that it has
_SAMPLED = 1 << 14  # values of a layer's output


def scaled_backward(loss: Tensor) -> None:
    """The backward pass of a dry run, which has no gradient scaler."""
    (_LOSS_SCALE * loss).backward()


def pass_fault(
    network: nn.Module, loss_in: Callable[[torch.dtype], Tensor], dtype: torch.dtype
) -> str | None:
    """How a whole forward and backward pass in `dtype` departs from one in float32, if it does.

    Args:
        network: Its gradients and running statistics are overwritten.
        loss_in: The loss of one fixed batch, in a given precision.
        dtype: The precision in question.
    """
    exact, exact_norm = _trace(network, lambda: loss_in(torch.float32))
    if not math.isfinite(exact_norm):
        return None  # the batch is to blame, and training will name its files
    found, norm = _trace(network, lambda: loss_in(dtype))
    for name, values in exact.items():
        if not (found[name] - values).norm() <= _LAYER_ERROR * values.norm() + 1e-4:
            return f"the output of layer {name} is wrong"
    if not exact_norm / _GRADIENT_FACTOR <= norm <= exact_norm * _GRADIENT_FACTOR:
        return "the gradient is wrong"
    return None


def _trace(network: nn.Module, loss: Callable[[], Tensor]) -> tuple[dict[str, Tensor], float]:
    """A sample of each layer's first output, and the norm of the gradient."""
    outputs: dict[str, Tensor] = {}
    names = {layer: name for name, layer in network.named_modules()}

    def keep(layer: nn.Module, _: Any, output: Tensor) -> None:
        if names[layer] not in outputs:
            stride = max(output.numel() // _SAMPLED, 1) | 1  # odd, to meet every column
            outputs[names[layer]] = output.detach().flatten()[::stride].float().clone()

    watched = (layer for layer in names if isinstance(layer, nn.Conv2d | nn.Linear))
    hooks = [layer.register_forward_hook(keep) for layer in watched]
    try:
        network.zero_grad()
        scaled_backward(loss())
    finally:
        for hook in hooks:
            hook.remove()
    gradients = [one.grad for one in network.parameters() if one.grad is not None]
    return outputs, float(nn.utils.get_total_norm(gradients))
