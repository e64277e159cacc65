"""How strongly a sound goes with the motion in a box.

Fusion uses this test, and so do the `tuned` presets of the NMF methods, `onsets` and
`pitch_streams`. The networks and the `paper` presets do not.

Signals are band-passed, and compared with their sign over a range of lags. Each correlation is
divided by the spread that it has between unrelated signals that are as smooth (Bartlett's
formula), which makes it a standard score. The hypothesis is that some one region, at some one lag,
has a raised score, so the likelihood ratio is averaged over regions and lags: a big box with much
unrelated motion gains nothing by chance.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

FRAME_S = 0.02  # the clock of all signals here
LAG_S = 0.1  # the spread of the lag, which covers both travel time and careless editing
_DETAIL_S, _TREND_S, _SYLLABLE_S = 0.02, 0.24, 0.07  # what lies between two of these is compared
# The standard scores that a related region and a speaking mouth are expected to have in this time.
_RAISED, _MOUTH_RAISED, _RAISED_IN_S = 2.5, 3.5, 5.0
_MOUTH_LEAD_S, _TIGHT_LAG_S = 0.02, 0.07  # the spread for a mouth or a stroke, which sound at once
_OUT_OF_STEP = 0.3  # the share of videos of speech whose sound may be at any of the lags
_ONSET_RAISED = 3.0
_SMOOTHNESS_S = 0.25
_EDGE_FRAMES, _TAPER_S = 2, 0.16
_LIMIT = 2.0  # standard deviations, past which a signal is flattened
_MOST_NATS = 30.0


def views_of(amplitude: Tensor, levels: Tensor) -> Tensor:
    """Three views of sounds, `(3, ..., frames)`: their amplitude, their level, and its rise.

    Args:
        amplitude: `(..., frames)`.
        levels: A compressed power in each of some bands, `(..., bands, frames)`.
    """
    padded = torch.cat([levels[..., :1], levels, levels[..., -1:]], -1)
    rise = (padded[..., 2:] - padded[..., :-2]).clamp(min=0)
    return torch.stack([amplitude, levels.sum(-2), rise.sum(-2)])


def synchrony(sounds: Tensor, motion: Tensor) -> Tensor:
    """The evidence of velocity, then of brightness, that each sound is from a box, `(2, sounds)`.

    Velocity keeps its sign, as a thing tends to move the same way each time it sounds. That tells
    far more than speed does. A box in which nothing moves gives no evidence either way.

    Args:
        sounds: From `views_of`, `(3, sounds, frames)`.
        motion: Velocity across and down, and change of brightness, `(3, regions, frames)`.
    """
    heard = _band_pass(sounds, _TREND_S)
    across, down = (_evidence(heard, velocity, either_way=True).mean(0) for velocity in motion[:2])
    return torch.stack(
        [(across + down) / 2, _evidence(heard[::2], motion[2], either_way=False).mean(0)]
    )


def lip_synchrony(vowels: Tensor, opening: Tensor) -> Tensor:
    """The evidence that each sound is the voice of a mouth, `(sounds,)`.

    Args:
        vowels: The level of each in the band of the vowels, `(sounds, frames)`.
        opening: The velocity at which the mouth opens, `(frames,)`.
    """
    heard, seen = (_band_pass(one, _SYLLABLE_S) for one in (vowels, opening.cumsum(0)[None]))
    expected = _MOUTH_RAISED * _share_of_score(len(opening))
    scores, lags_s = _standard_scores(heard, seen)
    in_step = (-0.5 * ((lags_s - _MOUTH_LEAD_S) / _TIGHT_LAG_S) ** 2).softmax(0)
    by_lag = ((1 - _OUT_OF_STEP) * in_step + _OUT_OF_STEP / len(lags_s)).log()
    return (expected * scores[:, 0] + by_lag).logsumexp(-1) - expected**2 / 2


def onset_coincidence(rises: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The evidence that sounds begin when a part of a box speeds up or brakes.

    Args:
        rises: The last of `views_of`, `(sounds, frames)`.
        velocity: Across and down, `(2, regions, frames)`.

    Returns:
        The evidence, `(sounds,)`; the standard scores, `(sounds, 2, regions, lags)`; their lags.
    """
    jolts = acceleration(velocity).flatten(0, 1)
    scores, lags_s = _standard_scores(*(_band_pass(one, _TREND_S) for one in (rises, jolts)))
    expected, liveliness = (
        _ONSET_RAISED * _share_of_score(rises.shape[-1]),
        jolts.std(-1, correction=0),
    )
    by_region = (liveliness + 1e-12) / (liveliness + 1e-12).sum()
    by_lag = (-0.5 * (lags_s / _TIGHT_LAG_S) ** 2).softmax(0)
    ratio = (expected * scores).clamp(-_MOST_NATS, _MOST_NATS).cosh() @ by_lag @ by_region
    return ratio.log() - expected**2 / 2, scores.unflatten(1, (2, -1)), lags_s


def acceleration(velocity: Tensor) -> Tensor:
    """The centred difference along the last axis, in the velocity's unit."""
    return F.pad(velocity[..., 2:] - velocity[..., :-2], (1, 1))


class Comparison(NamedTuple):
    """Sounds against every signal of motion in a box, at every lag.

    Attributes:
        scores: Standard scores, `(sounds, 3, regions, lags)`.
        lags_s: How late the sound is, `(lags,)`.
        signals: The band-passed motion, `(3, regions, frames)`.
        liveliness: Each region's share of the motion of its kind, `(3, regions)`.
    """

    scores: Tensor
    lags_s: Tensor
    signals: Tensor
    liveliness: Tensor

    @classmethod
    def of(cls, sounds: Tensor, motion: Tensor) -> "Comparison":
        """The arguments are those of `synchrony`. The views of a sound are averaged."""
        signals, spread = _band_pass(motion, _TREND_S), motion.std(-1, correction=0) + 1e-12
        scores, lags_s = _standard_scores(_band_pass(sounds, _TREND_S), signals.flatten(0, 1))
        shares = spread / spread.sum(1, keepdim=True)
        return cls(scores.mean(0).unflatten(1, (3, -1)), lags_s, signals, shares)

    def predict(
        self, raised: Tensor, lag_s: Tensor, lag_spread_s: Tensor, change_weight: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """What the motion says about each sound. It is differentiable in the arguments.

        Args:
            raised: The standard score that a related region is expected to have.
            lag_s: How late a sound is expected to be.
            lag_spread_s: The spread of that.
            change_weight: The prior of the change of brightness, against 1 for each velocity.

        Returns:
            The evidence in nats, `(sounds,)`. The motion that goes with each sound, `(sounds,
            frames)`: the mean over regions, directions and lags, each by its probability. And the
            probability of each region, `(sounds, regions)`.
        """
        frames, scores = self.signals.shape[-1], self.scores
        signs = torch.cat([scores[:, :2].sign(), torch.ones_like(scores[:, 2:])], 1)
        kinds = torch.stack([0 * raised + 0.5, 0 * raised + 0.5, change_weight]) / (
            2 + change_weight
        )
        by_lag = (-0.5 * ((self.lags_s - lag_s) / lag_spread_s) ** 2).log_softmax(0)
        expected = raised * _share_of_score(frames)
        logs = (
            expected * scores * signs + (kinds[:, None] * self.liveliness).log()[..., None] + by_lag
        )
        weights = logs.flatten(1).softmax(1).view_as(logs)
        shifted = _shifted(self.signals.flatten(0, 1), (len(by_lag) - 1) // 2)
        prediction = (weights * signs).flatten(1) @ shifted.flatten(0, 1)
        return logs.flatten(1).logsumexp(1) - expected**2 / 2, prediction, weights.sum((1, 3))


def _evidence(heard: Tensor, motion: Tensor, *, either_way: bool) -> Tensor:
    """Band-passed sounds `(..., frames)` against `(regions, frames)`, giving `(...)`."""
    liveliness, expected = motion.std(-1, correction=0), _RAISED * _share_of_score(motion.shape[-1])
    raised, lags_s = _standard_scores(heard, _band_pass(motion, _TREND_S))
    raised = raised.mul_(expected).clamp_(-_MOST_NATS, _MOST_NATS)
    by_lag = (-0.5 * (lags_s / LAG_S) ** 2).softmax(0)
    by_region = (liveliness + 1e-12) / (liveliness + 1e-12).sum()
    weights, ratios = (by_region[:, None] * by_lag).flatten(), raised.exp_().flatten(-2)
    ratio = ratios @ weights
    if either_way:  # the hyperbolic cosine, which is slow on a CPU
        ratio = (ratio + ratios.reciprocal_() @ weights) / 2
    return (ratio.log() - expected**2 / 2) * (liveliness.max() > 0)


def _share_of_score(frames: int) -> float:
    """A glimpse says less."""
    return math.sqrt(min(frames * FRAME_S / _RAISED_IN_S, 1))


def _standard_scores(heard: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """`(..., regions, lags)` for `(..., frames)` and `(regions, frames)`, and the sound's lags."""
    frames, reach = heard.shape[-1], round(2 * LAG_S / FRAME_S)
    variance = _short_autocorrelation(heard) @ _short_autocorrelation(seen).T / frames
    correlations = torch.einsum("...t,rlt->...rl", heard, _shifted(seen, reach))
    lags_s = torch.arange(-reach, reach + 1).to(heard) * FRAME_S
    return correlations.mul_(variance.clamp(min=1e-12).rsqrt()[..., None]), lags_s


def _shifted(signals: Tensor, reach: int) -> Tensor:
    """`(signals, frames)` delayed by each lag, `(signals, lags, frames)`."""
    frames, lags = signals.shape[-1], torch.arange(-reach, reach + 1, device=signals.device)
    return signals[:, (torch.arange(frames, device=signals.device) - lags[:, None]) % frames]


def _short_autocorrelation(signals: Tensor) -> Tensor:
    """Faded out over short lags. Long ones would explain a shared beat away as chance."""
    frames = signals.shape[-1]
    lags = torch.arange(frames).to(signals)
    fade = (-0.5 * (lags.minimum(frames - lags) * FRAME_S / _SMOOTHNESS_S) ** 2).exp()
    return torch.fft.irfft(torch.fft.rfft(signals).abs().square(), frames) * fade


def _band_pass(signals: Tensor, trend_s: float) -> Tensor:
    """At unit length, or zero for a constant, and such that no single moment decides."""
    frames, reach = signals.shape[-1], round(3 * trend_s / FRAME_S)
    times_s = torch.arange(-reach, reach + 1).to(signals) * FRAME_S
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
    taper = (at.minimum(frames - 1 - at) * FRAME_S / _TAPER_S).clamp(max=1)
    limited = (F.normalize(passed, dim=-1, eps=1e-20) * taper * frames**0.5 / _LIMIT).tanh()
    return F.normalize(limited - limited.mean(-1, keepdim=True), dim=-1, eps=1e-20)
