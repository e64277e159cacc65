"""Average Mutual Information Distortion (Xu, Dai and Lin, 2019, Eq. 11)."""

from itertools import permutations

import torch
from scipy.ndimage import uniform_filter
from torch import Tensor

_WINDOW = 7
_RANGE_DB = 80.0
_C1, _C2 = 0.01**2, 0.03**2


def amid(references: Tensor, estimates: Tensor) -> float:
    """The mean SSIM, in percent, between each estimate and every other source. Lower is better.

    The paper gives no settings for SSIM. Ours: magnitudes in dB, with the 80 dB under the
    references' peak mapped to [0, 1], and scikit-image's defaults (a uniform 7 x 7 window).

    Args:
        references: Magnitude spectrograms of two or more sources, `(sources, freq, frames)`.
        estimates: The same shape, in the same order.
    """
    peak = references.max()
    known, guessed = (
        (1 + 20 * (x / peak).log10() / _RANGE_DB).clamp(0, 1) for x in (references, estimates)
    )
    pairs = permutations(range(len(references)), 2)
    return 100 * float(torch.tensor([ssim(guessed[i], known[j]) for i, j in pairs]).mean())


def ssim(first: Tensor, second: Tensor) -> float:
    """The structural similarity (Wang et al., 2004) of two pictures in [0, 1]."""
    x, y = first.cpu().numpy(), second.cpu().numpy()
    mean_x, mean_y, xx, yy, xy = (uniform_filter(z, _WINDOW) for z in (x, y, x * x, y * y, x * y))
    unbiased = _WINDOW**2 / (_WINDOW**2 - 1)
    spread, shared = unbiased * (xx + yy - mean_x**2 - mean_y**2), unbiased * (xy - mean_x * mean_y)
    similarity = (
        (2 * mean_x * mean_y + _C1)
        * (2 * shared + _C2)
        / ((mean_x**2 + mean_y**2 + _C1) * (spread + _C2))
    )
    inner = tuple(
        slice(_WINDOW // 2, -(_WINDOW // 2)) if side >= _WINDOW else slice(None) for side in x.shape
    )
    return float(similarity[inner].mean())
