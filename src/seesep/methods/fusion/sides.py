"""The evidence of stereo on who makes a sound: left and right in the sound and in the picture."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from seesep.methods.fusion.assignment import (
    FAIR_SHARE,
    AssignmentSettings,
    Segment,
    assign,
    naming_sureness,
)
from seesep.methods.partitions import members

_SWAPPED = 0.1  # sides in sound and picture that disagree by this much mean swapped channels


def with_sides(
    segments: Sequence[Segment], across: Tensor, settings: AssignmentSettings
) -> list[Segment]:
    """Add the evidence that a sound to the left comes from a player to the left.

    The channels may be swapped, so the other evidence first says which way round they are.

    Args:
        segments: With the evidence of motion.
        across: Each player's place from left to right, in any unit, `(players,)`; NaN if unknown.
        settings: The weights of the objective.
    """
    known = across[across.isfinite()]
    if all(one.sides is None for one in segments) or len(known.unique()) < 2:
        return list(segments)
    places = (2 * (across - known.mean()) / (known.max() - known.min())).nan_to_num()
    sets = members(len(segments[0].clusters.masses))

    def sides(one: Segment, shares: Tensor) -> Tensor:
        masses = one.clusters.masses
        pulls = masses * (0 if one.sides is None else one.sides)
        return shares @ pulls / (shares @ masses).clamp(min=FAIR_SHARE)

    found = assign(segments, settings, seen=True)
    sure = places * naming_sureness(segments, found)
    agreement = torch.stack([sure @ own for own in map(sides, segments, found)]).mean()
    weight = settings.side_weight * (-1 if agreement < -_SWAPPED else 1)
    return [
        replace(one, evidence=one.evidence + weight * places[:, None] * sides(one, sets))
        for one in segments
    ]
