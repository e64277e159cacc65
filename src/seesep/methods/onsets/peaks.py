"""Peak picking shared by both modalities: the adaptive threshold of Eq. 5, then pruning."""

import torch
from torch import Tensor
from torch.nn import functional


def running_median(curves: Tensor, radius: int) -> Tensor:
    """Median of `(..., steps)` over `radius` steps either side; windows shrink at the ends.

    A wide median changes slowly, so it is taken only every `radius // 8` steps and held between.
    """
    stride = max(1, radius // 8)
    padded = functional.pad(curves, (radius, radius), value=torch.nan)
    medians = padded.unfold(-1, 2 * radius + 1, stride).nanmedian(-1).values
    return medians.repeat_interleave(stride, -1)[..., : curves.shape[-1]]


def running_max(curves: Tensor, radius: int) -> Tensor:
    """Maximum of `(..., steps)` over `radius` steps either side."""
    padded = functional.pad(curves, (radius, radius), value=-torch.inf)
    return padded.unfold(-1, 2 * radius + 1, 1).amax(-1)


def pick_peaks(curves: Tensor, threshold: Tensor, *, prune_radius: int, stride: int = 1) -> Tensor:
    """Mark the peaks that pass a threshold and have no higher such peak nearby.

    Args:
        curves: `(..., steps)`.
        threshold: Broadcastable to `curves`.
        prune_radius: Two marked steps are more than this far apart. Of equals the first stays.
        stride: Only every so many steps are looked at.

    Returns:
        Boolean `(..., steps)`.
    """
    off_grid = torch.arange(curves.shape[-1], device=curves.device) % stride > 0
    curves = curves.masked_fill(off_grid, -torch.inf)
    passed = (curves > threshold) & (curves >= running_max(curves, stride))
    heights = curves.masked_fill(~passed, -torch.inf)
    radius = max(prune_radius, 1)
    earlier = functional.pad(heights, (radius, 0), value=-torch.inf)[..., :-1]
    beats_earlier = heights > earlier.unfold(-1, radius, 1).amax(-1)
    return beats_earlier & (heights >= running_max(heights, radius))
