"""Audio onsets from the drift-aligned spectral difference (Eq. 28-32)."""

import torch
from torch import Tensor
from torch.nn import functional

from seesep.methods.onsets.clock import PAPER_FRAME_S, to_steps
from seesep.methods.onsets.peaks import pick_peaks, running_max, running_median

FRAME_STEPS = to_steps(PAPER_FRAME_S)
DRIFT_SHARE = 0.025  # of a bin's frequency: vibrato moves high partials furthest
MAX_DRIFT_BINS = 7
FLOOR_SHARE = 0.02  # of the loudest bin nearby, about -34 dB
NO_FLOOR = 1e-6  # times a floor: it only keeps digital silence from dividing by zero
FLOOR_RADIUS_S = 1.0
THRESHOLD_RADIUS_S = 0.25
RIPPLE_SHARE = 0.02  # of a peak nearby: a sharp attack rings on in the room
RIPPLE_RADIUS_S = 0.15
PRUNE_S = 0.03  # two players may start this close together
FIXED_THRESHOLD = 8.0  # the measure has no unit, so this holds at any level


def relative_rise(now: Tensor, before: Tensor, floor: Tensor, *, drift_bins: int) -> Tensor:
    """How much each bin grew over the earlier bin that resembles it most (Eq. 29-31).

    Args:
        now: Magnitudes `(..., freq, frames)`.
        before: The magnitudes that precede each frame, of the same shape.
        floor: Added to the divisor, so that noise in empty bins does not count as growth.
        drift_bins: The furthest that a partial may have drifted; below that, the limit is 2.5% of
            its frequency. With 0 this is the positive part of Eq. 28.
    """
    rise, bins = now - before, now.shape[-2]
    for drift in range(1, drift_bins + 1):
        lowest = max(1, round((drift - 1) / DRIFT_SHARE))
        for offset, stop in ((-drift, bins), (drift, bins - drift)):
            if lowest < stop:
                best = rise[..., lowest:stop, :]
                other = now[..., lowest:stop, :] - before[..., lowest + offset : stop + offset, :]
                best.copy_(torch.where(other.abs() < best.abs(), other, best))
    divisor = (now - rise + floor).clamp_min(torch.finfo(now.dtype).tiny)
    return rise.clamp_min(0) / divisor


def rise_floor(magnitude: Tensor) -> Tensor:
    """The level `(..., 1, steps)` below which a bin of `(..., freq, steps)` counts as empty."""
    return FLOOR_SHARE * running_max(magnitude.amax(-2, keepdim=True), to_steps(FLOOR_RADIUS_S))


def onset_strength(magnitude: Tensor, *, refined: bool = True) -> Tensor:
    """Eq. 32 for magnitudes `(..., freq, steps)` on the onset clock; the same at any level.

    Step `t` compares the frames 20 ms after and before it, which are the paper's hop apart. What
    precedes the clip is silence. Unless `refined`, the divisor has no floor, as in the paper.
    """
    padded = functional.pad(magnitude, (FRAME_STEPS // 2, FRAME_STEPS // 2))
    now, before = padded[..., FRAME_STEPS:], padded[..., :-FRAME_STEPS]
    floor = rise_floor(magnitude) * (1 if refined else NO_FLOOR)
    strength = relative_rise(now, before, floor, drift_bins=MAX_DRIFT_BINS).sum(-2)
    # Cutting a sound off splatters its spectrum, which is not a new sound.
    strength[..., -2 * FRAME_STEPS :] = 0
    return strength


def audio_onsets(strength: Tensor, *, threshold: float, refined: bool = True) -> Tensor:
    """Pick the onsets of `(..., steps)` by a threshold of the form of Eq. 5.

    Args:
        strength: From `onset_strength`.
        threshold: How many times the local median a peak must reach.
        refined: If not, onsets lie on the paper's frames of 40 ms, and a ripple counts too.

    Returns:
        Boolean `(..., steps)`.
    """
    local = running_median(strength, to_steps(THRESHOLD_RADIUS_S))
    ripple = RIPPLE_SHARE * running_max(strength, to_steps(RIPPLE_RADIUS_S))
    lowest = torch.maximum(FIXED_THRESHOLD + threshold * local, ripple * refined)
    return pick_peaks(
        strength, lowest, prune_radius=to_steps(PRUNE_S), stride=1 if refined else FRAME_STEPS
    )
