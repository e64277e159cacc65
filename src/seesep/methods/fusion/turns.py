"""Who speaks when. Clusters of sound often mix two voices, but people mostly take turns.

A hidden Markov model has a state for each speaker and for each pair of them. A state's evidence is
that its mouths move, and that they move with the sound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from seesep.methods.fusion.signals import VOWEL_COMPRESSION, vowel_power

# Lengths of time are in frames of 20 ms, and weights in nats a frame.
_CORRELATION, _CORRELATION_WEIGHT = 0.5, 0.35  # of a speaking mouth with the level of the vowels
_LAGS, _LAG_SPREAD = np.arange(-6, 9), 8.0
_ACTIVITY_WEIGHT, _ACTIVITY_RANGE = 0.2, (-1.5, 0.7)
_QUIET_JAW, _JAW_PER_HEAD = 0.04, 0.12  # face sizes a second, and what the head's speed adds
_OVERLAP_SHARE = 0.6  # of the correlation's evidence, when two speak at once
_CLEAR_CONTRAST, _CLUSTER_WEIGHT = (0.1, 0.16), 1.0  # under the first, clusters mix the voices
_ALONE_SHARE = 0.85  # of a frame in one speaker's clusters; with less, another speaks too
_CHANGE = 0.01  # the probability that a turn ends
_SYLLABIC = (0.035, 0.06)  # depths of modulation, from song to speech
_FLOOR, _UNSEEN_FLOOR = 0.02, 0.25  # of a speaker's gain out of turn


@dataclass(frozen=True)
class Speech:
    """The voices of a segment.

    Attributes:
        vowels: The level of the vowels at the rate of syllables, at a variance near 1, `(frames,)`.
        presence: From 0 in a pause to 1, `(frames,)`.
        shares: Of each cluster in each frame, `(clusters, frames)`.
        vowel_powers: Of each cluster, `(clusters, frames)`.
        syllabic: From 0 for song and music, whose notes are held, to 1 for speech.
    """

    vowels: np.ndarray
    presence: np.ndarray
    shares: np.ndarray
    vowel_powers: np.ndarray
    syllabic: float

    @classmethod
    def of(cls, signals: Tensor, powers: Tensor) -> "Speech":
        """From the `(4, frames)` `sound_signals` of the voices, and each cluster's power."""
        magnitudes, in_vowels = powers.sqrt().sum(1), vowel_power(powers).cpu().numpy()
        amplitude, level = (one.double().numpy() for one in signals.cpu()[[0, 3]])
        presence = gaussian_filter1d(amplitude, 3) / (np.quantile(amplitude, 0.7) + 1e-30)
        depth = _syllables(level).std() / (level.mean() + 1e-30)
        shares = (magnitudes / (magnitudes.sum(0) + 1e-30)).cpu().numpy()
        syllabic = float(np.interp(depth, _SYLLABIC, (0, 1)))
        vowels = _standardised(_syllables(level))
        return cls(vowels, presence.clip(0, 1), shares, in_vowels, syllabic)

    def vowels_of(self, shares: np.ndarray) -> np.ndarray:
        """As `vowels`, for each source of `(sources, clusters)` shares."""
        levels = (shares @ self.vowel_powers).astype(float) ** VOWEL_COMPRESSION
        return np.stack([_standardised(_syllables(level)) for level in levels])

    def evidence(self, mouth: Tensor, seen: Tensor) -> np.ndarray:
        """A mouth's opening, as `vowels` are, and the evidence of its activity, `(2, frames)`.

        Both are NaN where it is unseen.

        Args:
            mouth: The velocity of opening and the speed of the head, `(2, frames)`.
            seen: `(frames,)`.
        """
        during = seen.numpy()
        opening, head = mouth[:, seen].double().numpy()
        lips = _standardised(_syllables(opening.cumsum()))
        jaw = np.sqrt(
            gaussian_filter1d(
                (gaussian_filter1d(opening, 1) - gaussian_filter1d(opening, 10)) ** 2, 8
            )
        )
        activity = np.log(jaw / (_QUIET_JAW + _JAW_PER_HEAD * gaussian_filter1d(head, 8)) + 1e-9)
        evidence = np.full((2, len(during)), np.nan, np.float32)
        evidence[:, during] = lips, _ACTIVITY_WEIGHT * activity.clip(*_ACTIVITY_RANGE)
        return evidence


@dataclass(frozen=True)
class Turns:
    """The probabilities of some speakers, `(speakers, frames)`.

    Attributes:
        speaks: With or without another.
        alone: With no other.
        seen: Whether the mouth is seen.
    """

    speaks: np.ndarray
    alone: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(
        cls,
        speech: Speech,
        evidence: Sequence[np.ndarray],
        shares: np.ndarray | None = None,
        contrast: float = 0.0,
    ) -> "Turns":
        """From each speaker's `Speech.evidence`, and their `(speakers, clusters)` if known.

        Two mouths that each move with their own clusters then show that both speak at once.
        So do the clusters, if the `contrast` of the voices, their `split_gain`, is clear.
        """
        lips, activity = np.array(evidence).transpose(1, 0, 2)
        synchrony = np.stack([_synchrony(one, speech.vowels) for one in lips])
        activity = np.nan_to_num(activity)
        own = _OVERLAP_SHARE * synchrony
        if shares is not None:
            own = np.stack(list(map(_synchrony, lips, speech.vowels_of(shares))))
        count, seen = len(evidence), np.isfinite(evidence)[:, 0]
        pairs = np.zeros((count * (count - 1) // 2, count))
        for row, pair in enumerate(combinations(range(count), 2)):
            pairs[row, pair] = 1
        scores = np.vstack([synchrony + activity, pairs @ (own + activity)]) * speech.presence
        if shares is not None:
            held = shares @ speech.shares
            trust = np.interp(contrast, _CLEAR_CONTRAST, (0, _CLUSTER_WEIGHT))
            scores[:count] += trust * speech.presence * (held / (held.sum(0) + 1e-9) - _ALONE_SHARE)
        states = _posterior(scores)
        return cls(states[:count] + pairs.T @ states[count:], states[:count], seen)

    def applied(self, masks: Tensor) -> Tensor:
        """Share the `(speakers, freq, frames)` masks out again, to those whose turn it is."""
        gains = self.speaks + np.where(self.seen, _FLOOR, _UNSEEN_FLOOR)
        alone, gains = (torch.from_numpy(one).to(masks)[:, None] for one in (self.alone, gains))
        voices = masks.sum(0)
        claims = (masks + alone * voices) * gains
        return claims * voices / (claims.sum(0) + 1e-12)


def in_turns(
    masks: Tensor,
    speech: Speech,
    mouths: Sequence[np.ndarray | None],
    shares: Tensor,
    contrast: float,
) -> Tensor:
    """The speakers' `(speakers, freq, frames)` masks, each in their own turns.

    A mouth that is not seen is None. `Turns.of` explains the other arguments.
    """
    unseen = np.full((2, masks.shape[-1]), np.nan)
    evidence = [unseen if mouth is None else mouth for mouth in mouths]
    turns = Turns.of(speech, evidence, shares.numpy(), contrast)
    return masks.lerp(turns.applied(masks), speech.syllabic)


def _synchrony(lips: np.ndarray, vowels: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio of a correlation at the best lag, `(frames,)`; 0 where unseen."""
    shifted = np.stack([np.roll(lips, lag) for lag in _LAGS])
    fits = (gaussian_filter1d(np.nan_to_num(shifted * vowels), 25).clip(0) ** 2).sum(1)
    lips, r = shifted[(fits * np.exp(-0.5 * (_LAGS / _LAG_SPREAD) ** 2)).argmax()], _CORRELATION
    ratio = (r * lips * vowels - r**2 * (lips**2 + vowels**2) / 2) / (1 - r**2)
    return _CORRELATION_WEIGHT * np.nan_to_num(ratio - np.log(1 - r**2) / 2)


def _syllables(signal: np.ndarray) -> np.ndarray:
    return gaussian_filter1d(signal, 1) - gaussian_filter1d(signal, 3.5)


def _standardised(signal: np.ndarray) -> np.ndarray:
    power = signal**2
    return signal / np.sqrt(gaussian_filter1d(power, 12) + 0.05 * power.mean() + 1e-30)


def _posterior(scores: np.ndarray) -> np.ndarray:
    """Forward-backward over `(states, frames)` log-likelihoods. A change may lead to any state."""
    likelihoods = np.exp(scores - scores.max(0)).T
    # Both directions at once: each row holds what the frames on its side predict.
    both = np.stack([likelihoods, likelihoods[::-1]], 1)
    predicted, belief = np.empty_like(both), np.full((2, len(scores)), 1 / len(scores))
    for frame, likelihood in enumerate(both):
        predicted[frame] = belief + _CHANGE * (1 / len(scores) - belief)
        belief = predicted[frame] * likelihood
        belief /= belief.sum(1, keepdims=True)
    joint = (predicted[:, 0] * likelihoods * predicted[::-1, 1]).T
    return joint / joint.sum(0)
