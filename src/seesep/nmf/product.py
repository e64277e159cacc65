"""The quickest batched matrix product for the in-place path."""

from __future__ import annotations

import functools
from collections.abc import Callable

import torch
from torch import Tensor

MIN_ONEDNN_ELEMENTS = 50_000  # below this its overhead per call outweighs its speed


def fastest_product(like: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
    """Return `torch.bmm` or a faster equal, for products with matrices such as ``like``.

    The BLAS in torch's x86 wheels leaves the widest vectors of AMD processors unused. The oneDNN
    in the same wheels uses them, and takes a third less time there. Switch it off with
    ``torch.backends.mkldnn.enabled = False``.
    """
    suited = like.is_cpu and like.dtype == torch.float32 and like[0].numel() >= MIN_ONEDNN_ELEMENTS
    if suited and torch.backends.mkldnn.enabled and _onednn_works():
        return _onednn_product
    return torch.bmm


def _onednn_product(left: Tensor, right: Tensor) -> Tensor:
    linear = torch.ops.mkldnn._linear_pointwise
    # oneDNN has fast kernels for dense matrices only, in either order.
    right = right if right[0].mT.is_contiguous() else right.contiguous()
    items = [linear(a, b.mT, None, "none", [], "") for a, b in zip(left, right, strict=True)]
    return items[0].unsqueeze(0) if len(items) == 1 else torch.stack(items)


@functools.cache
def _onednn_works() -> bool:
    """Try the operator, which is no public part of torch and is missing from some builds."""
    probe = torch.arange(6, dtype=torch.float32, device="cpu").view(1, 2, 3)
    try:
        return torch.equal(_onednn_product(probe, probe.mT), probe @ probe.mT)
    except (AttributeError, RuntimeError):
        return False
