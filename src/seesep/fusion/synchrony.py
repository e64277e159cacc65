"""How strongly a sound goes with the motion in a box, as the log of a likelihood ratio.

Each correlation is divided by the spread that it has between unrelated signals that are as smooth
(Bartlett's formula), which makes it a standard score. The hypothesis is that some one region, at
some one lag, has a raised score, so the ratio is averaged over regions and lags: a big box with
much unrelated motion gains nothing by chance.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.nets.embedding.grid import STFT, row_at

_LAG_S = 0.1  # the spread of the lag, which covers both travel time and careless editing
_DETAIL_S, _TREND_S, _SYLLABLE_S = 0.02, 0.24, 0.07  # what lies between two of these is compared
# The standard scores that a related region and a speaking mouth are expected to have in this time.
_RAISED, _MOUTH_RAISED, _RAISED_IN_S = 2.5, 3.5, 5.0
_MOUTH_LEAD_S, _MOUTH_LAG_S = 0.02, 0.07  # the mean and the spread of its lag
_SMOOTHNESS_S = 0.25
_EDGE_FRAMES, _TAPER_S = 2, 0.16
_LIMIT = 2.0  # standard deviations, past which a signal is flattened
_MOST_NATS = 30.0
_COMPRESSION, _VOWEL_COMPRESSION = 0.3, 0.15
_ROWS_PER_BAND = 8
_VOWEL_ROWS = slice(row_at(600), row_at(3000))  # louder the wider a mouth is open


def sound_signals(power: Tensor, members: Tensor) -> Tensor:
    """Four views of each set's sound over time, `(4, sets, frames)`.

    They are its amplitude, a level in which weak bands count more, the rise of that level, and the
    level of the vowels.

    Args:
        power: Of each cluster, `(clusters, rows, frames)`.
        members: `(sets, clusters)`.
    """
    bands = torch.einsum("sa,abt->sbt", members, power.unflatten(1, (-1, _ROWS_PER_BAND)).sum(2))
    level = bands**_COMPRESSION
    padded = F.pad(level, (1, 1), mode="replicate")
    rise = (padded[..., 2:] - padded[..., :-2]).clamp(min=0).sum(1)
    vowels = (members @ power[:, _VOWEL_ROWS].sum(1)) ** _VOWEL_COMPRESSION
    return torch.stack([bands.sum(1).sqrt(), level.sum(1), rise, vowels])


def synchrony(sounds: Tensor, motion: Tensor) -> Tensor:
    """The evidence of velocity, then of brightness, that each set comes from this box, `(2, sets)`.

    Velocity keeps its sign, as a thing tends to move the same way each time it sounds. That tells
    far more than speed does. A box in which nothing moves gives no evidence either way.

    Args:
        sounds: From `sound_signals`.
        motion: Velocity across and down, and change of brightness, `(3, regions, frames)`.
    """
    heard = _band_pass(sounds[:3], _TREND_S)
    across, down = (_evidence(heard, velocity, either_way=True).mean(0) for velocity in motion[:2])
    return torch.stack(
        [(across + down) / 2, _evidence(heard[::2], motion[2], either_way=False).mean(0)]
    )


def lip_synchrony(sounds: Tensor, opening: Tensor) -> Tensor:
    """The evidence that each set is the voice of a mouth, `(sets,)`.

    Args:
        sounds: From `sound_signals`.
        opening: The velocity at which the mouth opens, `(frames,)`.
    """
    heard, seen = (_band_pass(one, _SYLLABLE_S) for one in (sounds[3], opening.cumsum(0)[None]))
    expected = _expected(_MOUTH_RAISED, len(opening))
    scores, lags_s = _standard_scores(heard, seen)
    by_lag = (-0.5 * ((lags_s - _MOUTH_LEAD_S) / _MOUTH_LAG_S) ** 2).log_softmax(0)
    return (expected * scores[:, 0] + by_lag).logsumexp(-1) - expected**2 / 2


def _evidence(heard: Tensor, motion: Tensor, *, either_way: bool) -> Tensor:
    """Band-passed sounds `(..., frames)` against `(regions, frames)`, giving `(...)`."""
    liveliness, expected = motion.std(-1, correction=0), _expected(_RAISED, motion.shape[-1])
    raised, lags_s = _standard_scores(heard, _band_pass(motion, _TREND_S))
    raised = raised.mul_(expected).clamp_(-_MOST_NATS, _MOST_NATS)
    by_lag = (-0.5 * (lags_s / _LAG_S) ** 2).softmax(0)
    by_region = (liveliness + 1e-12) / (liveliness + 1e-12).sum()
    ratio = (raised.cosh_() if either_way else raised.exp_()) @ by_lag @ by_region
    return (ratio.log() - expected**2 / 2) * (liveliness.max() > 0)


def _expected(score: float, frames: int) -> float:
    """A glimpse says less."""
    return score * math.sqrt(min(frames * STFT.hop_s / _RAISED_IN_S, 1))


def _standard_scores(heard: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """`(..., regions, lags)` for `(..., frames)` and `(regions, frames)`, and the sound's lags."""
    frames, reach = heard.shape[-1], round(2 * _LAG_S / STFT.hop_s)
    variance = _short_autocorrelation(heard) @ _short_autocorrelation(seen).T / frames
    lags = torch.arange(-reach, reach + 1, device=heard.device)
    shifted = seen[:, (torch.arange(frames, device=heard.device) - lags[:, None]) % frames]
    correlations = torch.einsum("...t,rlt->...rl", heard, shifted)
    return correlations * variance.clamp(min=1e-12).rsqrt()[..., None], lags.to(heard) * STFT.hop_s


def _short_autocorrelation(signals: Tensor) -> Tensor:
    """Faded out over short lags. Long ones would explain a shared beat away as chance."""
    frames = signals.shape[-1]
    lags = torch.arange(frames).to(signals)
    fade = (-0.5 * (lags.minimum(frames - lags) * STFT.hop_s / _SMOOTHNESS_S) ** 2).exp()
    return torch.fft.irfft(torch.fft.rfft(signals).abs().square(), frames) * fade


def _band_pass(signals: Tensor, trend_s: float) -> Tensor:
    """At unit length, or zero for a constant, and such that no single moment decides."""
    frames, reach = signals.shape[-1], round(3 * trend_s / STFT.hop_s)
    times_s = torch.arange(-reach, reach + 1).to(signals) * STFT.hop_s
    narrow, wide = (
        (-0.5 * (times_s / width_s) ** 2).softmax(0) for width_s in (_DETAIL_S, trend_s)
    )
    # The first and last frames are half empty, which looks like an event in sound and picture.
    edge = min(_EDGE_FRAMES, (frames - 1) // 2)
    inner = signals[..., edge : frames - edge]
    padded = F.pad(inner - inner.mean(-1, keepdim=True), (reach + edge,) * 2, mode="replicate")
    kernel = torch.fft.rfft(narrow - wide, padded.shape[-1])
    passed = torch.fft.irfft(torch.fft.rfft(padded) * kernel, padded.shape[-1])[..., 2 * reach :]
    at = torch.arange(frames).to(signals)
    taper = (at.minimum(frames - 1 - at) * STFT.hop_s / _TAPER_S).clamp(max=1)
    limited = (F.normalize(passed, dim=-1, eps=1e-20) * taper * frames**0.5 / _LIMIT).tanh()
    return F.normalize(limited - limited.mean(-1, keepdim=True), dim=-1, eps=1e-20)
