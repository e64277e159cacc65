"""Sequential matching of features to audio onsets (Table II)."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from seesep.methods.onsets.chance import against_chance
from seesep.methods.onsets.clock import to_steps
from seesep.methods.onsets.peaks import running_max

LAG_SLACK_S = 0.06  # an audio onset further than this from a feature's lag is another's
COMPANION_SHARE = 0.5  # of the chosen feature's evidence


@dataclass(frozen=True)
class Match:
    """One audio-associated visual object.

    Attributes:
        feature: The feature that stands for it.
        region: The region that it was found in, or None if there were no regions.
        onsets: Boolean `(steps,)`: the audio onsets that it explains (Eq. 15).
        companions: Boolean `(features,)`: the features that move with those, itself included.
        likelihood: Eq. 14, its coincidences less its misses.
        lag_steps: By how much the sound follows its motion.
        sigmas: How far above chance its coincidences are.
        p_value: How often a shifted sound matches any competing feature as well.
        accepted: Whether it beat chance and passed the stop rule; if not, it is a best guess.
    """

    feature: int
    region: int | None
    onsets: Tensor
    companions: Tensor
    likelihood: int
    lag_steps: int
    sigmas: float
    p_value: float
    accepted: bool


def match_likelihood(visual: Tensor, audio: Tensor, *, tolerance_s: float) -> Tensor:
    """Eq. 14 under the tolerance of Eq. 19, for `(features, steps)` against `(steps,)`."""
    within_reach = running_max(audio.float(), to_steps(tolerance_s)) > 0
    feature, step = visual.nonzero(as_tuple=True)
    votes = 2 * within_reach[step].long() - 1
    return votes.new_zeros(len(visual)).index_add(0, feature, votes)


def match_objects(
    visual: Tensor,
    audio: Tensor,
    *,
    tolerance_s: float,
    significance: float,
    limit: int,
    insist: bool = False,
    regions: Tensor | None = None,
    neighbours: Tensor | None = None,
    refined: bool = True,
) -> list[Match]:
    """Find the features that explain the audio onsets, best first (Table II).

    Only features that beat chance compete, and evidence settles ties of Eq. 14. A chosen feature
    takes its region out of the contest, or else its companions and neighbours, so that one body is
    not counted twice.

    Args:
        visual: Boolean onsets `(features, steps)`.
        audio: Boolean onsets `(steps,)`.
        tolerance_s: Eq. 19.
        significance: The largest p-value that beats chance; 1 lets every feature compete.
        limit: The most objects to find.
        insist: The user knows that there are `limit` objects, so where the stop rule would end
            the search, take the feature with the most evidence and go on.
        regions: Boolean `(regions, features)`. Only features in a region compete, and each region
            yields at most one object.
        neighbours: Boolean `(features, features)`, true of pairs too close to be two objects.
        refined: If not, a feature claims every audio onset within the tolerance, and no other
            feature leaves the contest with it, as in the paper.
    """
    matches: list[Match] = []
    residual, unused = audio, visual.any(-1)
    vacant = None if regions is None else regions.clone()
    while len(matches) < limit and residual.any():
        competing = (unused if vacant is None else unused & vacant.any(0)).nonzero()[:, 0]
        if not len(competing):
            break
        rivals = visual[competing]
        chance = against_chance(rivals, residual, audio & ~residual, tolerance_s=tolerance_s)
        likelihood = match_likelihood(rivals, residual, tolerance_s=tolerance_s)
        passing = (chance.p_value <= significance) & (likelihood >= 0)  # Eq. 18
        if passing.any():
            top = passing & (likelihood == likelihood[passing].max())
            best = int(chance.evidence.masked_fill(~top, -torch.inf).argmax())
        elif insist:
            best = int(chance.evidence.argmax())
        else:
            break
        feature, lag = int(competing[best]), int(chance.lag_steps[best])
        if refined:
            claimed = _claim(visual[feature], residual, lag, to_steps(tolerance_s))
        else:
            claimed = residual & (running_max(visual[feature].float(), to_steps(tolerance_s)) > 0)
        residual = residual & ~claimed  # Eq. 16
        companions, region = _companions(visual, feature, claimed, tolerance_s), None
        if vacant is not None:
            region = int(vacant[:, feature].byte().argmax())
            companions &= vacant[region]
            vacant[region] = False
        elif neighbours is not None and refined:
            unused &= ~neighbours[feature]
        unused &= ~(companions & refined)
        unused[feature] = False
        matches.append(
            Match(
                feature,
                region,
                claimed,
                companions,
                likelihood=int(likelihood[best]),
                lag_steps=lag,
                sigmas=float(chance.sigmas[best]),
                p_value=float(chance.p_value[best]),
                accepted=bool(passing[best]),
            )
        )
    return matches


def _claim(visual: Tensor, audio: Tensor, lag: int, reach: int) -> Tensor:
    """Eq. 15. Of the audio onsets within reach of a visual one, only the nearest to its lag."""
    offsets = torch.arange(-reach, reach + 1, device=audio.device)
    steps, errors = visual.nonzero() + offsets, (offsets - lag).abs()
    sounding = functional.pad(audio, (reach, reach))[steps + reach]
    sounding &= errors <= to_steps(LAG_SLACK_S)
    nearest = torch.where(sounding, errors, len(offsets)).argmin(1, keepdim=True)
    claimed = torch.zeros_like(audio)
    claimed[steps.gather(1, nearest)[sounding.gather(1, nearest)]] = True
    return claimed


def _companions(visual: Tensor, feature: int, claimed: Tensor, tolerance_s: float) -> Tensor:
    nothing = torch.zeros_like(claimed)
    evidence = against_chance(visual, claimed, nothing, tolerance_s=tolerance_s).evidence
    companions = evidence > (COMPANION_SHARE * evidence[feature]).clamp_min(1)
    companions[feature] = True
    return companions
