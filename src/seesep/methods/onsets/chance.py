"""How often an unrelated sound would coincide with a feature as well as the real one does.

Eq. 14 gives +1 for any coincidence within the tolerance and -1 for a miss, and dense sound earns
that +1 by chance (section VII). Here the same sum is graded as a log-likelihood ratio: a
coincidence is worth more the nearer it is to the feature's own steady lag, and the sparser the
sound. The null is that sum under every circular shift of the sound, forwards and backwards, which
keeps rhythm and density and cuts only the link to the picture.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from seesep.methods.onsets.clock import CLOCK_HZ, to_steps
from seesep.methods.onsets.peaks import running_max

JITTER_S = 0.025
MISS_SHARE = 0.3  # of a sounding feature's onsets, those that make no sound that we detect
ALIGNED_S = 0.1  # shifts this near to an allowed lag still see the true alignment
_BATCH_VALUES = 1 << 22


@dataclass(frozen=True)
class Chance:
    """Each feature's coincidences against the null. Every field is `(features,)`.

    Attributes:
        evidence: The log-likelihood ratio at the feature's best lag, in nats.
        lag_steps: That lag; positive where the sound follows the motion.
        sigmas: How many standard deviations the evidence lies above the feature's own null.
        p_value: The share of shifts in which *any* of the features has as much evidence, so that
            searching many features and lags does not make a match look rare.
    """

    evidence: Tensor
    lag_steps: Tensor
    sigmas: Tensor
    p_value: Tensor


def against_chance(visual: Tensor, audio: Tensor, taken: Tensor, *, tolerance_s: float) -> Chance:
    """Test features against circular shifts of the sound.

    Args:
        visual: Boolean onsets `(features, steps)`, at least one feature.
        audio: Boolean onsets `(steps,)` that are still to be explained.
        taken: Those that other objects explain. A second sound may hide in one, so a visual onset
            there counts neither for nor against.
        tolerance_s: The largest lag, either way (Eq. 19).
    """
    steps, reach = len(audio), to_steps(tolerance_s)
    near = nearness(audio)
    gain = torch.log(MISS_SHARE + (1 - MISS_SHARE) * near / near.mean().clamp_min(1e-6))
    gain = torch.where(gain < 0, gain * (1 - nearness(taken)), gain)
    spectra = torch.fft.rfft(torch.stack([gain, gain.flip(0)]))
    lags = torch.arange(-reach, reach + 1, device=audio.device)
    best = gain.new_full((2, steps), -torch.inf)
    observed, moments = [], []
    for batch in visual.split(max(1, _BATCH_VALUES // steps)):
        sums = torch.fft.irfft(torch.fft.rfft(batch.to(gain)).conj()[:, None] * spectra, steps)
        best = best.maximum(sums.amax(0))
        observed.append(sums[:, 0, lags % steps])
        moments.append(torch.stack(torch.std_mean(sums, (1, 2), correction=0)))
    evidence, at = torch.cat(observed).max(-1)
    spread, mean = torch.cat(moments, -1)
    wrapped = torch.arange(-reach, steps + reach, device=audio.device) % steps
    null = running_max(best[:, wrapped], reach)[:, reach : reach + steps]
    aligned = 2 * reach + to_steps(ALIGNED_S)
    null = torch.cat([null[0, aligned : max(steps - aligned, 0)], null[1]]).sort().values
    as_high = len(null) - torch.searchsorted(null, evidence - 1e-3)
    # One span of lags is one trial, and the real alignment counts as a trial too.
    p_value = (as_high + len(lags)) / (len(null) + len(lags))
    return Chance(evidence, lags[at], (evidence - mean) / spread.clamp_min(1e-3), p_value)


def nearness(onsets: Tensor) -> Tensor:
    """1 at each onset of `(steps,)`, falling off as a Gaussian of the distance to the nearest."""
    radius = to_steps(4 * JITTER_S)
    offsets = torch.arange(-radius, radius + 1, device=onsets.device)
    bell = torch.exp(-0.5 * (offsets / (JITTER_S * CLOCK_HZ)) ** 2)
    return (functional.pad(onsets, (radius, radius)).unfold(0, len(bell), 1) * bell).amax(1)
