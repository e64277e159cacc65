"""The rows of motion that an NMF method gets from real video: what motion predicts of each sound.

The speed of a hand seldom rises and falls with loudness, as the papers assume of a bow. So each
player gets one row for each component of a blind NMF: the motion in their box that goes with that
component, shifted by its lag and cut off at zero, at a size that says how far it beats chance.
"""

from collections.abc import Mapping, Sequence

import torch
from pydantic import PositiveFloat
from torch import Tensor
from torch.nn import functional as F

from seesep.config import Settings
from seesep.dsp import interpolate
from seesep.media import Box
from seesep.methods._nmf.motion import Motion
from seesep.nmf import Factorisation
from seesep.vision.synchrony import Comparison, views_of
from seesep.vision.tracking.regions import cells_of_regions
from seesep.vision.tracking.segment_motion import SegmentMotion

PARTS = 4  # a player's box is reported in this many parts a side
_COMPRESSION = 0.6


class MappingSettings(Settings):
    """`configs/method/_guided.yaml` explains these. `Comparison.predict` takes them."""

    raised: PositiveFloat
    lag_s: float
    lag_spread_s: PositiveFloat
    change_weight: PositiveFloat

    def tensors(self) -> dict[str, Tensor]:
        return {name: torch.tensor(value) for name, value in self.model_dump().items()}


class MotionPredictor(SegmentMotion):
    """Predicts the activations of a segment from its motion."""

    def compare(self, blind: Factorisation) -> list[Comparison]:
        """Each piece against the components."""
        amplitude = interpolate(blind.activations.detach(), self.frames_s, self.times_s)
        amplitude = amplitude / (amplitude.mean(-1, keepdim=True) + 1e-30)
        sounds = views_of(amplitude, amplitude[:, None] ** _COMPRESSION)[:2]
        return [
            Comparison.of(sounds[..., one.frames], one.motion.to(sounds)) for one in self.pieces
        ]

    def motion(
        self, blind: Factorisation, comparisons: Sequence[Comparison], mapping: Mapping[str, Tensor]
    ) -> Motion:
        """For each player in turn, a row for each component."""
        like, count = blind.activations, len(blind.activations)
        rows = like.new_zeros(self.players, count, len(self.times_s))
        places = like.new_zeros(self.players, count, PARTS**2)
        parts = cells_of_regions(PARTS).to(like)
        for piece, comparison in zip(self.pieces, comparisons, strict=True):
            evidence, predicted, regions = comparison.predict(
                **{k: v.to(like) for k, v in mapping.items()}
            )
            unit = F.normalize(predicted.clamp(min=0), dim=-1) * predicted.shape[-1] ** 0.5
            rows[piece.player, :, piece.frames] = evidence.sigmoid()[:, None] * unit
            places[piece.player] += regions.detach() @ parts
        owners = torch.eye(self.players).repeat_interleave(count, 0).to(like)
        rows = interpolate(rows.flatten(0, 1), self.times_s, self.frames_s)
        return Motion(rows, owners, F.normalize(places.flatten(0, 1), p=1, dim=1), blind)


def parts_of(box: Box) -> list[Box]:
    """The parts of a box, row by row."""
    across, down = (
        [start + side * at / PARTS for at in range(PARTS + 1)]
        for start, side in (box[::2], box[1::2])
    )
    return [
        Box.from_edges(across[column], down[row], across[column + 1], down[row + 1])
        for row in range(PARTS)
        for column in range(PARTS)
    ]
