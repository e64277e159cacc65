"""What the differences between two channels say about which source a bin belongs to.

A bin's direction is its Stokes vector: the difference in level, and the cosine and sine of the
difference in phase, as a point on the unit sphere. Each source has a complex angular central
Gaussian on that sphere (Ito et al., 2016). It is fitted by expectation-maximisation with given
masks as the prior (Drude and Haeb-Umbach, 2017), after the source's delay between the channels is
taken out.
"""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.dsp.stft import power_of
from seesep.methods.fusion.network.grid import STFT

_ITERATIONS = 5
_BAND_OCTAVES, _WHOLE_BAND_SHARE = 0.5, 0.02  # a source's direction is smooth over frequency
_MOST_CONCENTRATION = 0.9995
_LONGEST_DELAY_S, _DELAY_STEPS = 1e-3, 257
_PRIOR_FLOOR = 0.02  # so that the channels can overrule the masks
_EXPONENT = 0.6  # on the likelihood: at one half, two point sources get Wiener masks
_LEAST_SPREAD = 1e-4  # of the directions, under which the channels are one signal
_AGREEMENT = (0.03, 0.15)  # from where the channels begin to count, to where they count in full
_FULL_BALANCE, _FULL_DELAY_S = 0.2, 1e-4  # a source this far from the others is plainly to one side


@dataclass(frozen=True)
class Directions:
    """The bins of a segment, as two channels show them.

    Attributes:
        stokes: `(freq, 3, frames)`. The first component is positive to the right.
        weights: How much each bin counts, `(freq, frames)`.
    """

    stokes: Tensor
    weights: Tensor

    @classmethod
    def of(cls, spectra: Tensor) -> "Directions | None":
        """From the left and the right complex `(2, freq, frames)`; None if they are one signal."""
        left, right = power_of(spectra)
        cross, power = 2 * spectra[1] * spectra[0].conj(), left + right + 1e-20
        stokes = torch.stack([right - left, cross.real, cross.imag], 1) / power[:, None]
        weights = (power.sqrt() / power.sqrt().sum()).contiguous()
        spread = 1 - (stokes @ weights[..., None]).sum(0).norm()
        return cls(stokes, weights) if power.max() > 1e-18 and spread > _LEAST_SPREAD else None

    def refine(self, masks: Tensor) -> tuple[Tensor, Tensor]:
        """Better `(sources, freq, frames)` masks, and from 0 to 1 how far the channels helped.

        They count as far as they agree with the given masks over time at each frequency. Stereo
        that was made from one channel by a filter does not change over time, and changes nothing.
        """
        masks = masks.contiguous()
        prior, angles = masks + _PRIOR_FLOOR, _angles(self._leads_s(masks))
        posterior, nearness = masks, torch.ones_like(masks)
        for _ in range(_ITERATIONS):
            weights = posterior * self.weights * nearness
            mean = _over_bands(_turned(self._sums(weights), angles))
            mean = mean / (_over_bands(weights.sum(-1, keepdim=True)) + 1e-20) * _MOST_CONCENTRATION
            cosines = (_turned(mean, -angles).transpose(0, 1) @ self.stokes).transpose(0, 1)
            nearness = (1 - cosines).clamp_(min=1e-4).reciprocal_().contiguous()
            likelihood = nearness.square().mul_(1 - mean.square().sum(-1, keepdim=True))
            posterior = _shares(prior * likelihood)
        trust = self._agreement(masks, _shares(likelihood))
        trust = ((trust - _AGREEMENT[0]) / (_AGREEMENT[1] - _AGREEMENT[0])).clamp(0, 1)
        return masks.lerp(_shares(prior * likelihood**_EXPONENT), trust), trust

    def sides(self, masks: Tensor) -> Tensor:
        """Where each of `(groups, freq, frames)` is against the others: -1 is left, 1 right."""
        weights = masks.square() * self.weights
        mass = weights.sum((1, 2)) + 1e-20
        balance = self._sums(weights)[..., 0].sum(1) / mass
        side = balance / _FULL_BALANCE + (self._leads_s(masks) / _FULL_DELAY_S).clamp(-2, 2)
        return (side - side @ mass / mass.sum()).tanh()

    def _leads_s(self, masks: Tensor) -> Tensor:
        """By how much each group reaches the right channel earlier, `(groups,)`."""
        summed = self._sums(masks.square() * self.weights)[..., 1:]
        leads_s = torch.linspace(-_LONGEST_DELAY_S, _LONGEST_DELAY_S, _DELAY_STEPS).to(masks)
        angles = _angles(leads_s)
        match = summed[..., 0] @ angles.cos().T + summed[..., 1] @ angles.sin().T
        return leads_s[match.argmax(1)]

    def _sums(self, weights: Tensor) -> Tensor:
        """Of the directions over time under `(sources, freq, frames)`, `(sources, freq, 3)`."""
        return (weights.transpose(0, 1) @ self.stokes.mT).transpose(0, 1)

    def _agreement(self, masks: Tensor, spatial: Tensor) -> Tensor:
        """The share of the masks' changes over time that masks from the channels alone explain."""
        over_time = F.normalize(self.weights, p=1, dim=-1, eps=1e-30)
        given, found = (one - (one * over_time).sum(-1, keepdim=True) for one in (masks, spatial))
        shared = (self.weights * given * found).sum().clamp(min=0)
        spreads = [(self.weights * one.square()).sum() + 1e-3 for one in (given, found)]
        return shared.square() / (spreads[0] * spreads[1])


def _angles(leads_s: Tensor) -> Tensor:
    return 2 * math.pi * leads_s[:, None] * STFT.frequencies_hz().float().to(leads_s)


def _turned(directions: Tensor, angles: Tensor) -> Tensor:
    """`(sources, freq, 3)` without the differences in phase `(sources, freq)` of a delay."""
    (level, real, imaginary), cos, sin = directions.unbind(-1), angles.cos(), angles.sin()
    return torch.stack([level, real * cos + imaginary * sin, imaginary * cos - real * sin], -1)


def _shares(odds: Tensor) -> Tensor:
    return odds / odds.sum(0)


def _over_bands(values: Tensor) -> Tensor:
    """Weighted sums of `(..., freq, d)` over nearby frequencies, with a little of all others."""
    return _band_kernel().to(values) @ values


@cache
def _band_kernel() -> Tensor:
    octaves = (STFT.frequencies_hz().cpu() + 50).log2().float()
    distances = (octaves[:, None] - octaves).abs()
    kernel = (-0.5 * (distances / _BAND_OCTAVES) ** 2).exp()
    return kernel + _WHOLE_BAND_SHARE * (1 - kernel) * 2.0**-distances
