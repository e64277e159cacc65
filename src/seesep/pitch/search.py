"""Candidates, greedy search and polyphony estimate of Duan, Pardo and Zhang (2010)."""

import torch
from torch import Tensor

from seesep.pitch.likelihood import Likelihood
from seesep.pitch.peaks import Peaks
from seesep.pitch.scale import QUARTER_TONE

_DETUNE_PERCENT = 6
_CLEAR_RISE = 20.0  # in log-likelihood; reverberation and octave ghosts mostly bring less


def candidate_pitches(
    peaks: Peaks, *, lowest_midi: float, highest_midi: float, per_rule: int = 5
) -> Tensor:
    """Fundamentals worth trying: -6% to +6% around the lowest, loudest and most prominent peaks.

    Each of the three rules gives `per_rule` peaks.

    Returns:
        MIDI numbers ``(frames, candidates)``; 0 pads a frame that has fewer.
    """
    count = min(per_rule, peaks.midi.shape[1])
    usable = peaks.midi < highest_midi + 1
    rules = torch.stack([-peaks.midi, peaks.level_db, peaks.prominence_db])
    best = rules.masked_fill(~usable, -torch.inf).topk(count).indices
    chosen = torch.zeros_like(usable).scatter_(1, torch.cat(list(best), 1), True)
    centres = torch.where(chosen & usable, peaks.midi, 0)
    centres = centres.topk(min(len(rules) * count, centres.shape[1])).values
    percent = torch.arange(-_DETUNE_PERCENT, _DETUNE_PERCENT + 1).to(centres)
    candidates = (centres[:, :, None] + 12 * torch.log2(1 + percent / 100)).flatten(1)
    candidates = candidates * ((candidates >= lowest_midi) & (candidates <= highest_midi))
    width = int((candidates > 0).sum(1).max().clamp_min(1))
    return candidates.topk(width).values


def greedy_search(
    likelihood: Likelihood, peaks: Peaks, candidates: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """Add, ``steps`` times, the candidate that raises the likelihood most.

    Returns:
        The pitches in the order found, ``(steps, frames)``, 0 once no candidate is left; and the
        rise in log-likelihood that each brought, which may be negative.
    """
    gains = likelihood.peak_gains(peaks, candidates)
    costs = likelihood.missing_costs(peaks, candidates).masked_fill(candidates <= 0, -torch.inf)
    pitches, rises = [], []
    for _ in range(steps):
        rise, best = (gains.sum(1) + costs).max(1, keepdim=True)
        pitch = candidates.gather(1, best)
        # What is left of a peak's gain is its excess over the best fundamental so far.
        explained = gains.gather(2, best[:, None].expand(-1, gains.shape[1], 1))
        gains.sub_(explained).clamp_min_(0)
        costs.masked_fill_((candidates - pitch).abs() <= QUARTER_TONE, -torch.inf)
        pitches.append(pitch * rise.isfinite())
        rises.append(rise.nan_to_num(neginf=0))
    return torch.cat(pitches, 1).T, torch.cat(rises, 1).T


def estimate_polyphony(pitches: Tensor, rises: Tensor, threshold: float) -> Tensor:
    """The smallest ``n`` with ``L_n - L_1 >= threshold * (L_M - L_1)``, for each frame.

    Args:
        pitches: From :func:`greedy_search`.
        rises: From :func:`greedy_search`.
        threshold: The share of the attainable rise that the kept pitches must bring.

    Returns:
        ``(frames,)``; 0 where there was no candidate.
    """
    rise = rises.clamp_min(0)
    rise[0] = 0
    total = rise.cumsum(0)
    return ((total < threshold * total[-1]).sum(0) + 1) * (pitches[0] > 0)


def clear_pitches(rises: Tensor) -> Tensor:
    """How many pitches of each frame are beyond doubt, ``(frames,)``."""
    return (rises > _CLEAR_RISE).sum(0)
