"""How strongly a sound goes with the motion in a box, as the log of a likelihood ratio.

Each correlation is divided by the spread that it has between unrelated signals that are as smooth
(Bartlett's formula), which makes it a standard score. The hypothesis is that some one region, at
some one lag, has a raised score, so the ratio is averaged over regions and lags: a big box with
much unrelated motion gains nothing by chance.
"""

from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat
from torch import Tensor
from torch.nn import functional as F

from seesep.config import Settings
from seesep.nets.embedding.grid import STFT
from seesep.vision.regions import RegionMotion

_LAG_S = 0.1  # the spread of the lag, which covers both travel time and careless editing
_DETAIL_S, _TREND_S = 0.02, 0.24  # what lies between these is compared
_RAISED = 2.5  # the standard score that a related region is expected to have
_SMOOTHNESS_S = 0.25
_EDGE_FRAMES, _TAPER_S = 2, 0.16
_LIMIT = 2.0  # standard deviations, past which a signal is flattened
_MOST_NATS = 30.0
_COMPRESSION = 0.3
_ROWS_PER_BAND = 8


class CueWeights(Settings):
    """Of the two kinds of motion in the evidence."""

    velocity: NonNegativeFloat
    change: NonNegativeFloat


def sound_signals(power: Tensor, members: Tensor) -> Tensor:
    """Three views of each set's sound over time, `(3, sets, frames)`.

    They are its amplitude, a level in which weak bands count more, and the rise of that level.

    Args:
        power: Of each cluster, `(clusters, rows, frames)`.
        members: `(sets, clusters)`.
    """
    bands = torch.einsum("sa,abt->sbt", members, power.unflatten(1, (-1, _ROWS_PER_BAND)).sum(2))
    level = bands**_COMPRESSION
    padded = F.pad(level, (1, 1), mode="replicate")
    rise = (padded[..., 2:] - padded[..., :-2]).clamp(min=0).sum(1)
    return torch.stack([bands.sum(1).sqrt(), level.sum(1), rise])


def motion_evidence(
    sounds: Tensor, motion: Sequence[RegionMotion], start_s: float, weights: CueWeights
) -> Tensor:
    """That each set of a segment's `sound_signals` comes from each box, `(boxes, sets)`."""
    times_s = start_s + STFT.times_s(sounds.shape[-1])
    each = [synchrony(sounds, one.at(times_s).to(sounds.device)).cpu() for one in motion]
    return torch.tensor([weights.velocity, weights.change]) @ torch.stack(each)


def synchrony(sounds: Tensor, motion: Tensor) -> Tensor:
    """The evidence of velocity, then of brightness, that each set comes from this box, `(2, sets)`.

    Velocity keeps its sign, as a thing tends to move the same way each time it sounds. That tells
    far more than speed does. A box in which nothing moves gives no evidence either way.

    Args:
        sounds: From `sound_signals`.
        motion: Velocity across and down, and change of brightness, `(3, regions, frames)`.
    """
    heard = _band_pass(sounds)
    across, down = (_evidence(heard, velocity, either_way=True).mean(0) for velocity in motion[:2])
    return torch.stack(
        [(across + down) / 2, _evidence(heard[::2], motion[2], either_way=False).mean(0)]
    )


def _evidence(heard: Tensor, motion: Tensor, *, either_way: bool) -> Tensor:
    """Band-passed sounds `(..., frames)` against `(regions, frames)`, giving `(...)`."""
    frames, reach = heard.shape[-1], round(2 * _LAG_S / STFT.hop_s)
    liveliness, seen = motion.std(-1, correction=0), _band_pass(motion)
    spread = (
        (_short_autocorrelation(heard) @ _short_autocorrelation(seen).T / frames)
        .clamp(min=1e-12)
        .sqrt()
    )
    lags = torch.arange(-reach, reach + 1, device=heard.device)
    shifted = seen[:, (torch.arange(frames, device=heard.device) + lags[:, None]) % frames]
    raised = torch.einsum("...t,rlt->...rl", heard, shifted) * (_RAISED / spread)[..., None]
    raised = raised.clamp_(-_MOST_NATS, _MOST_NATS)
    by_lag = (-0.5 * (lags * STFT.hop_s / _LAG_S) ** 2).softmax(0).to(heard)
    by_region = (liveliness + 1e-12) / (liveliness + 1e-12).sum()
    ratio = (raised.cosh() if either_way else raised.exp()) @ by_lag @ by_region
    return (ratio.log() - _RAISED**2 / 2) * (liveliness.max() > 0)


def _short_autocorrelation(signals: Tensor) -> Tensor:
    """Faded out over short lags. Long ones would explain a shared beat away as chance."""
    frames = signals.shape[-1]
    lags = torch.arange(frames).to(signals)
    fade = (-0.5 * (lags.minimum(frames - lags) * STFT.hop_s / _SMOOTHNESS_S) ** 2).exp()
    return torch.fft.irfft(torch.fft.rfft(signals).abs().square(), frames) * fade


def _band_pass(signals: Tensor) -> Tensor:
    """At unit length, or zero for a constant, and such that no single moment decides."""
    frames, reach = signals.shape[-1], round(3 * _TREND_S / STFT.hop_s)
    times_s = torch.arange(-reach, reach + 1).to(signals) * STFT.hop_s
    narrow, wide = (
        (-0.5 * (times_s / width_s) ** 2).softmax(0) for width_s in (_DETAIL_S, _TREND_S)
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
