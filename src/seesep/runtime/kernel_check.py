"""Finds a hardware fast path that gives wrong values in half precision."""

from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

_HALF = (torch.bfloat16, torch.float16)
_FAST_PATHS = {"convolution", "convolution_backward", "mm", "addmm", "bmm", "baddbmm"}
_KERNEL_ERROR = 0.05  # of the largest value; rounding to bfloat16 alone gives 0.004


def cpu_has_bfloat16() -> bool:
    """Emulated bfloat16 is far slower than float32."""
    is_native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return is_native and torch.ops.mkldnn._is_mkldnn_bf16_supported()


class KernelCheck(TorchDispatchMode):
    """Repeats each half-precision convolution and matrix product in float32, backward ones too.

    It needs memory for one layer only, so it can run on a whole pass with its real shapes.

    Attributes:
        fault: The first kernel whose result was wrong, if any.
    """

    fault: str | None = None

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = func(*args, **(kwargs or {})), func.overloadpacket.__name__
        if name in _FAST_PATHS and args[0].dtype in _HALF and self.fault is None:
            exact = func(*tree_map_only(Tensor, Tensor.float, args), **(kwargs or {}))
            if not all(map(_agrees, tree_leaves(result), tree_leaves(exact))):
                self.fault = f"{name} of shape {tuple(args[0].shape)} gives wrong values"
        return result


def _agrees(found: Tensor | None, exact: Tensor | None) -> bool:
    if found is None or exact is None or not exact.numel():
        return True
    limits, largest = torch.finfo(found.dtype), float(exact.abs().max())
    if not largest < limits.max:  # the input is to blame, or it is an ordinary overflow
        return True
    return float((found - exact).abs().max()) <= _KERNEL_ERROR * largest + limits.tiny
