"""Visual onsets: the moments at which a feature's motion changes sharply (Table I)."""

import torch
from torch import Tensor
from torch.nn import functional

from seesep.methods.onsets.clock import CLOCK_HZ, PAPER_FRAME_S, to_steps
from seesep.methods.onsets.peaks import pick_peaks, running_max, running_median

FRAME_STEPS = to_steps(PAPER_FRAME_S)
THRESHOLD_RADIUS_S = 0.6
FIXED_THRESHOLD = 0.1
ADAPTIVE_THRESHOLD = 1.0
MIN_MOTION_PX = 0.2  # per frame and per frame squared (Appendix B), in a picture 720 px across
SUFFICIENT_DECREASE = 0.8  # an onset moves on while the next frame is below this share


def smooth_paths(paths: Tensor, *, median_s: float, sigma_s: float) -> Tensor:
    """Median-filter, then blur, trajectories `(features, 2, steps)` (Appendix B)."""
    radius = int(median_s * CLOCK_HZ / 2)
    margin = radius + to_steps(3 * sigma_s)
    # Mirrored through its end points a path runs straight on; held there, it would brake.
    steps = torch.arange(-margin, paths.shape[-1] + margin, device=paths.device)
    nearest = steps.clamp(0, paths.shape[-1] - 1)
    mirrored = (2 * nearest - steps).clamp(0, paths.shape[-1] - 1)
    padded = 2 * paths[..., nearest] - paths[..., mirrored]
    smooth = _blur(padded.unfold(-1, 2 * radius + 1, 1).median(-1).values, sigma_s)
    return smooth[..., margin - radius :][..., : paths.shape[-1]]


def speed_and_acceleration(paths: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. 2 and 3 for `(features, 2, steps)`, per 40 ms frame; each is `(features, steps)`.

    The differences are centred, so they add no delay. They are zero where they would reach past
    an end of the clip, which would otherwise look like a jolt in everything that moves.
    """
    padded = functional.pad(paths, (FRAME_STEPS, FRAME_STEPS), value=torch.nan)
    before, after = padded[..., : -2 * FRAME_STEPS], padded[..., 2 * FRAME_STEPS :]
    speed = torch.hypot(*((after - before) / 2).unbind(1))
    acceleration = torch.hypot(*(after - 2 * paths + before).unbind(1))
    return speed.nan_to_num(), acceleration.nan_to_num()


def visual_onsets(
    paths: Tensor, *, merge_s: float, prune_s: float, max_shift_s: float, refined: bool = True
) -> Tensor:
    """Find the onsets of each feature (Table I).

    Args:
        paths: Smoothed trajectories `(features, 2, steps)` on the onset clock, in pixels of a
            picture whose long side is 720.
        merge_s: The standard deviation of a blur of Eq. 3. A flick speeds up and then brakes, and
            without the blur its onset jumps between those two peaks. The paper has none.
        prune_s: Of two peaks closer than this, only the higher stays.
        max_shift_s: How far an onset may move from its peak to where smooth motion resumes.
        refined: If not, onsets lie on the paper's frames of 40 ms.

    Returns:
        Boolean `(features, steps)`.
    """
    speed, acceleration = speed_and_acceleration(paths)
    acceleration = _blur(acceleration, merge_s)
    measure = acceleration / acceleration.amax(-1, keepdim=True).clamp_min(MIN_MOTION_PX)  # Eq. 4
    local = running_median(measure, to_steps(THRESHOLD_RADIUS_S))
    threshold = FIXED_THRESHOLD + ADAPTIVE_THRESHOLD * local  # Eq. 5
    # Speed passes through zero at a reversal, so it is read on either side of the peak.
    slight = torch.minimum(acceleration, running_max(speed, 2 * FRAME_STEPS)) < MIN_MOTION_PX
    threshold = threshold.masked_fill(slight, torch.inf)
    stride = 1 if refined else FRAME_STEPS
    onsets = pick_peaks(measure, threshold, prune_radius=to_steps(prune_s) - 1, stride=stride)
    frame_later = functional.pad(measure, (0, FRAME_STEPS), value=torch.inf)[..., FRAME_STEPS:]
    falling = frame_later < SUFFICIENT_DECREASE * measure
    for _ in range(to_steps(max_shift_s) // stride):
        onsets = (onsets & ~falling) | (onsets & falling).roll(stride, -1)
    return onsets


def _blur(curves: Tensor, sigma_s: float) -> Tensor:
    radius = to_steps(3 * sigma_s)
    if radius == 0:
        return curves
    offsets = torch.arange(-radius, radius + 1, device=curves.device, dtype=curves.dtype)
    kernel = torch.softmax(-0.5 * (offsets / (sigma_s * CLOCK_HZ)) ** 2, 0)
    return functional.pad(curves, (radius, radius), "replicate").unfold(-1, len(kernel), 1) @ kernel
