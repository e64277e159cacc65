"""Deals the atoms of each stretch to the sources, by one objective for ear and eye.

An owner's score for a set of atoms is a sum, in nats:

    ear * (the scatter that the set's centre explains - what a source costs) + eye * synchrony

The centre is shared with what the owner has in other stretches, which keeps identities over time.
Deals are then averaged by their chances, so a doubtful atom is split and not gambled on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from seesep.config import Settings
from seesep.fusion.atoms import Atoms
from seesep.fusion.partitions import members, set_chances

_SWEEPS = 3
_RIVALRY, _COUNTING_GAIN = 0.7, 3.0
_FAIR_SHARE = 0.12  # of a stretch: a source known to be there is expected to have this much
_LEAST_SHARE = 0.03  # of the recording, under which an owner is not a source


class DealSettings(Settings):
    """`configs/method/fusion.yaml` explains each key."""

    ear: PositiveFloat
    eye: NonNegativeFloat
    source_cost: NonNegativeFloat
    offscreen_cost: NonNegativeFloat
    memory: NonNegativeFloat
    hedge: bool


@dataclass(frozen=True)
class Stretch:
    """What was heard and seen in a few seconds.

    Attributes:
        evidence: That each set of atoms comes from each player, `(players, sets)`.
        level: The RMS of its sound.
    """

    atoms: Atoms
    evidence: Tensor
    level: float


def sounding(stretches: Sequence[Stretch], settings: DealSettings, *, seen: bool) -> list[int]:
    """The players who get a share of the sound in the best deal.

    Among so many sets, some go with a bystander by chance. So in counting, a player's evidence is
    taken against the best that any player has for the same set, and then weighed more.
    """
    rivalled = [
        replace(one, evidence=_COUNTING_GAIN * (one.evidence - _RIVALRY * one.evidence.amax(0)))
        for one in stretches
    ]
    deals = _deal(rivalled, settings, seen=seen, known=False, best=True)
    shares = sum(
        weight * deal @ one.atoms.masses
        for weight, deal, one in zip(_weights(stretches), deals, stretches, strict=True)
    )
    own = (torch.as_tensor(shares) / sum(_weights(stretches)))[: len(stretches[0].evidence)]
    return (own >= min(_LEAST_SHARE, float(own.max()))).nonzero()[:, 0].tolist()


def deal(stretches: Sequence[Stretch], settings: DealSettings, *, seen: bool) -> list[Tensor]:
    """Each player's share of each atom, `(players, atoms)` per stretch. The rest is off screen.

    Args:
        stretches: In order of time. Every player is taken to sound at some point.
        settings: The weights of the objective.
        seen: Whether the players are in a picture. If not, nothing can be off screen.
    """
    deals = _deal(stretches, settings, seen=seen, known=True, best=not settings.hedge)
    return [one[: len(stretches[0].evidence)] for one in deals]


def _weights(stretches: Sequence[Stretch]) -> list[float]:
    loudest = max(one.level for one in stretches) or 1.0
    return [max(one.level / loudest, 1e-6) for one in stretches]


def _deal(
    stretches: Sequence[Stretch], settings: DealSettings, *, seen: bool, known: bool, best: bool
) -> list[Tensor]:
    """Mean-field sweeps over the stretches. With a picture, the last owner is what is off it."""
    count, dimensions = stretches[0].atoms.centres.shape
    sets, owners = members(count), len(stretches[0].evidence) + seen
    weights, deals = _weights(stretches), [torch.zeros(owners, count)] * len(stretches)
    # Per stretch and owner: the sum of the vectors held, then their mass.
    held = torch.zeros(len(stretches), owners, dimensions + 1)
    for sweep in range(_SWEEPS if len(stretches) > 1 or not seen else 1):
        for at, stretch in enumerate(stretches):
            # Sight first speaks for each stretch alone. By ear the owners are interchangeable, so
            # the first sweep commits to a deal, and later ones stay anchored to it.
            others = (held.sum(0) - held[at]) * (sweep > 0) if seen else held.sum(0)
            scores = _scores(stretch, sets, others, settings, seen, known / len(stretches))
            deals[at] = set_chances(scores, best=best or not (seen or sweep)) @ sets
            total, mass = stretch.atoms.sums(deals[at])
            held[at] = weights[at] * torch.cat([total, mass[:, None]], 1)
    return deals


def _scores(
    stretch: Stretch,
    sets: Tensor,
    others: Tensor,
    settings: DealSettings,
    seen: bool,
    expected: float,
) -> Tensor:
    """`(owners, sets)`. `expected` is how surely each player sounds in this stretch."""
    total, mass = stretch.atoms.sums(sets)
    others = others * (settings.memory / others[:, -1:].clamp(min=settings.memory + 1e-9))
    pooled = (total + others[:, None, :-1]).square().sum(-1) / (mass + others[:, -1:]).clamp(
        min=1e-9
    )
    fit, taken, players = pooled - pooled[:, :1], sets.amax(1), len(stretch.evidence)
    fit[:players] += expected * (mass / _FAIR_SHARE).clamp(max=1) - settings.source_cost * taken
    if seen:
        fit[players] -= settings.offscreen_cost * taken
    scores = settings.ear * fit
    scores[:players] += settings.eye * stretch.evidence * taken
    return scores
