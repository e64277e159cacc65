"""What the refiner sees of each bin. Maps are `(batch, sources, frames, freq)`.

Most of them say what a source's estimate in the other bins predicts for this one. With them a
network of a few thousand weights gained more, in minutes of training, than a U-Net or an LSTM
did without them.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.dsp import Stft
from seesep.dsp.stft import power_of
from seesep.methods.fusion.network.grid import log_level

INPUTS, SHIFTS = 40, 2
_EDGE = 0.01  # keeps the logit of a mask finite
_AROUND = ((0, -2), (0, -1), (0, 1), (0, 2), (-2, 0), (-1, 0), (1, 0), (2, 0))  # frames and bins
_FRAME_SHARPNESS, _BIN_SHARPNESS = (15.0, 60.0), (30.0,)
_OVERLAPPING = 3  # frames and bins that are nearer than this share their errors
_MEMORY_FRAMES = 4
_SHORTEST_PERIOD_S = 0.001
_LONG_WINDOW, _LONG_HOP = 4, 1.5  # in windows of the transform
_LEAST_EXPONENT = -20  # keeps weights out of the slow range of denormal numbers


class RefinerInputs(NamedTuple):
    """Attributes:
    maps: `INPUTS` of them, each with a spread of about 1.
    shifts: Complex changes of the masks that move the phase, `SHIFTS` of them.
    """

    maps: list[Tensor]
    shifts: list[Tensor]


def mask_logit(masks: Tensor) -> Tensor:
    """The inverse of `mask_of`."""
    return ((masks + _EDGE) / (1 + _EDGE - masks)).log()


def mask_of(logits: Tensor) -> Tensor:
    """A sigmoid that reaches 0 and 1."""
    return (1 + 2 * _EDGE) * logits.sigmoid() - _EDGE


@torch.no_grad()
def refiner_inputs(spectrum: Tensor, masks: Tensor, stft: Stft) -> RefinerInputs:
    """For two or more sources.

    Args:
        spectrum: Of the mixture, at a mean power of about 1, `(batch, 1, frames, freq)`.
        masks: From 0 to 1.
        stft: The transform of both.
    """
    power = power_of(spectrum)
    magnitude = power.sqrt()
    own, floor = masks * magnitude, 0.01 * magnitude
    spectra, envelopes = own.mean(-2, keepdim=True), own.mean(-1, keepdim=True)
    comb = _harmonic_comb(own, stft)
    spread = comb.std(-1, keepdim=True)
    maps = [
        *_with_neighbours(mask_logit(masks) / 4),
        *_with_neighbours(log_level(power)),
        magnitude.sqrt().sqrt() * (2 * masks - 1),
        (torch.arange(stft.bins, device=power.device).to(power) + 3).log() / 2 - 2,
        *_with_others(comb / (spread + 0.02)),
        *_with_others(3 * spread),
        _lead(spectra)[0],
        _lead(envelopes)[0],
        *(_lead(one, floor)[0] for one in _from_past_and_future(own)),
    ]
    for predicted in (
        *_from_similar_rows(own, _FRAME_SHARPNESS),
        *(one.mT.contiguous() for one in _from_similar_rows(own.mT, _BIN_SHARPNESS)),
        spectra * envelopes / (envelopes.mean(-2, keepdim=True) + 1e-9),
    ):
        lead, total = _lead(predicted, floor)
        maps += [lead, (total / (magnitude + 1e-4)).log() / 2]
    others = _resynthesised(masks * spectrum, stft) * (spectrum.conj() / (power + 1e-6))
    shifts = F.softsign(torch.view_as_real(others - masks))
    maps += [part for shift in 4 * shifts for part in shift.unbind(-1)]
    return RefinerInputs(
        [one.expand_as(masks) for one in maps], list(torch.view_as_complex(shifts))
    )


def _with_neighbours(values: Tensor) -> list[Tensor]:
    frames, bins = values.shape[-2:]
    padded = F.pad(values, (2, 2, 2, 2), mode="replicate")
    around = (padded.narrow(-2, 2 + late, frames).narrow(-1, 2 + up, bins) for late, up in _AROUND)
    return [values, *((one - values).mul_(2) for one in around)]


def _with_others(values: Tensor) -> tuple[Tensor, Tensor]:
    return values, (values.sum(1, keepdim=True) - values) / (values.shape[1] - 1)


def _lead(magnitudes: Tensor, floor: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
    """The logarithm of each source's magnitude over that of the others, and the sum of all."""
    floor = floor + 1e-4
    total = magnitudes.sum(1, keepdim=True) + floor
    return ((magnitudes + floor) / (total - magnitudes).clamp_(min=1e-4)).log_().div_(2), total


def _from_past_and_future(magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    at = torch.arange(magnitudes.shape[-2], device=magnitudes.device).to(magnitudes)
    decay = ((at - at[:, None]) / _MEMORY_FRAMES).clamp(_LEAST_EXPONENT, 0).exp().tril(-1)
    return decay / _MEMORY_FRAMES @ magnitudes, decay.T / _MEMORY_FRAMES @ magnitudes


def _from_similar_rows(magnitudes: Tensor, sharpnesses: tuple[float, ...]) -> list[Tensor]:
    """Each row as a mean of the rows that are most like it, scaled to its own sum.

    Along time these are the repetitions of a note or a vowel; along frequency, its other partials.
    """
    sums = magnitudes.sum(-1, keepdim=True)
    keys = (magnitudes / (sums + 1e-9)).sqrt()
    at = torch.arange(keys.shape[-2], device=keys.device)
    likeness = keys @ keys.mT - ((at[:, None] - at).abs() < _OVERLAPPING).to(keys)
    likeness -= likeness.amax(-1, keepdim=True)
    means = [
        (one * likeness).clamp_(min=_LEAST_EXPONENT).exp_() @ magnitudes for one in sharpnesses
    ]
    return [mean * (sums / (mean.sum(-1, keepdim=True) + 1e-9)) for mean in means]


def _harmonic_comb(magnitudes: Tensor, stft: Stft) -> Tensor:
    """Positive on the partials of a frame: the spectrum of its sharpened autocorrelation."""
    lags = torch.fft.irfft(magnitudes.sqrt())
    at = torch.arange(stft.n_fft, device=lags.device)
    periodic = at.minimum(stft.n_fft - at) >= _SHORTEST_PERIOD_S * stft.rate_hz
    return torch.fft.rfft((lags / (lags[..., :1] + 1e-9)).relu().square() * periodic).real


def _resynthesised(estimates: Tensor, stft: Stft) -> Tensor:
    """Complex estimates after a round trip to sound, and after a Wiener filter with a long window.

    Both move the phase, and the second tells apart steady partials that share a bin.
    """
    samples, window = estimates.shape[-2] * stft.hop_samples - 1, stft.window_samples
    sounds = stft.inverse(estimates.mT, samples)
    long = Stft(stft.rate_hz, _LONG_WINDOW * window, round(_LONG_HOP * window))
    fine = long(F.pad(sounds, (0, long.hop_samples)))
    power = power_of(fine) + 1e-9
    mixture = fine.sum(1, keepdim=True) / power.sum(1, keepdim=True)
    return stft(torch.stack([sounds, long.inverse(power * mixture, samples)])).mT
