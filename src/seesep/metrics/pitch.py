"""Accuracy of multi-pitch estimation, streaming and play/non-play (Dinesh et al. 2017).

Pitches are `(voices, frames)` in Hz on a common clock, with 0 for none. A pitch is right within a
quarter tone, and accuracy is `right / (estimated + reference - right)`. It is 1 if neither side has
any pitch. The reference always comes first.
"""

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

_QUARTER_TONE = 2 ** (1 / 24)


def estimation_accuracy(reference_hz: Tensor, estimate_hz: Tensor) -> float:
    """Pitches are matched one to one within each frame, whatever their voice."""
    estimates = estimate_hz.sort(0).values
    free = torch.ones_like(estimates, dtype=torch.bool)
    # With equal tolerances, giving each reference in rising order its lowest free match is optimal.
    for reference in reference_hz.sort(0).values:
        matches = _close(reference, estimates) & free
        free &= ~(matches & (matches.cumsum(0) == 1))
    return _accuracy(int((~free).sum()), reference_hz, estimate_hz)


def streaming_accuracy(reference_hz: Tensor, estimate_hz: Tensor) -> float:
    """A pitch counts only in its own stream, under the best pairing of streams with voices."""
    right = _close(reference_hz[:, None], estimate_hz[None]).sum(2).cpu().numpy()
    paired = right[linear_sum_assignment(right, maximize=True)]
    return _accuracy(int(paired.sum()), reference_hz, estimate_hz)


def playing_accuracy(reference: Tensor, estimate: Tensor) -> Tensor:
    """The share of frames on which two boolean `(..., frames)` labellings agree, `(...)`."""
    return (reference == estimate).float().mean(-1)


def _close(reference_hz: Tensor, estimate_hz: Tensor) -> Tensor:
    lower, upper = reference_hz / _QUARTER_TONE, reference_hz * _QUARTER_TONE
    return (reference_hz > 0) & (estimate_hz >= lower) & (estimate_hz <= upper)


def _accuracy(right: int, reference_hz: Tensor, estimate_hz: Tensor) -> float:
    either = int((reference_hz > 0).sum() + (estimate_hz > 0).sum()) - right
    return right / either if either else 1.0
