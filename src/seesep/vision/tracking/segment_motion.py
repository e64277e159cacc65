"""The motion of every player during one segment of sound."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from seesep.vision.scan.footage import Footage
from seesep.vision.synchrony import FRAME_S
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.regions import region_motion

_LEAST_SEEN_S = 0.3


class Piece(NamedTuple):
    """One player's `region_motion` within appearance shot."""

    player: int
    frames: slice
    motion: Tensor


@dataclass(frozen=True)
class SegmentMotion:
    """The motion of the players during appearance stretch of sound, shot by shot.

    Attributes:
        frames_s: The clock of the spectrogram.
        times_s: The clock of the pieces.
    """

    players: int
    frames_s: Tensor
    times_s: Tensor
    pieces: Sequence[Piece]

    @classmethod
    def of(cls, footage: Footage, players: Sequence[Player], frames_s: Tensor) -> Self:
        times_s = torch.arange(
            float(frames_s[0]), float(frames_s[-1]) + FRAME_S / 2, FRAME_S, dtype=torch.float64
        )
        pieces = []
        for index, player in enumerate(players):
            for appearance in player.appearances:
                during = slice(
                    *torch.searchsorted(
                        times_s, times_s.new_tensor([appearance.start_s, appearance.stop_s])
                    )
                )
                if len(times_s[during]) * FRAME_S >= _LEAST_SEEN_S:
                    motion = region_motion(footage, appearance.track, times_s[during])
                    pieces += [Piece(index, during, motion)] * bool(motion.any())
        return cls(len(players), frames_s, times_s, pieces)
