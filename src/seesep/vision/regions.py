"""How each part of each player's box moves: a compact record that lasts for any length of video."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import torch
from torch import Tensor

from seesep.dsp import interpolate
from seesep.media import Box
from seesep.scene import Scene
from seesep.vision.cues import player_flows

GRID = 8
_POOLS = (1, 2, GRID)  # cells a side, for a finger, an arm and the whole player


@dataclass(frozen=True)
class RegionMotion:
    """One player's motion on a grid.

    Attributes:
        times_s: `(frames,)`.
        cells: float16 `(3, 8, 8, frames)`: the mean velocity rightwards and downwards in box
            heights a second, then the mean change of brightness in grey levels.
    """

    times_s: Tensor
    cells: Tensor

    def at(self, times_s: Tensor) -> Tensor:
        """The three signals of cells and of groups of cells, `(3, regions, len(times_s))`."""
        first, last = torch.searchsorted(self.times_s, times_s[[0, -1]]).tolist()
        near = slice(max(first - 1, 0), last + 1)
        cells = interpolate(self.cells[..., near].float(), self.times_s[near], times_s)
        pooled = (
            cells.unflatten(2, (-1, side)).unflatten(1, (-1, side)).mean((2, 4)) for side in _POOLS
        )
        return torch.cat([level.flatten(1, 2) for level in pooled], 1)


def region_motion(scene: Scene, boxes: Sequence[Box]) -> list[RegionMotion]:
    """The record of each box, from one pass over the video."""
    times_s: list[list[float]] = [[] for _ in boxes]
    cells = [bytearray() for _ in boxes]
    for index, flow in player_flows(scene, boxes):
        velocity, change = (
            cv2.resize(one, (GRID, GRID), interpolation=cv2.INTER_AREA)
            for one in (flow.velocity, flow.change)
        )
        times_s[index].append(flow.time_s)
        cells[index] += (
            np.dstack([velocity / len(flow.pixels), change]).astype(np.float16).tobytes()
        )
    still = RegionMotion(torch.zeros(1, dtype=torch.float64), torch.zeros(3, GRID, GRID, 1))
    return [
        RegionMotion(
            torch.tensor(clock, dtype=torch.float64),
            torch.frombuffer(stored, dtype=torch.float16)
            .view(-1, GRID, GRID, 3)
            .permute(3, 1, 2, 0),
        )
        if clock
        else still
        for clock, stored in zip(times_s, cells, strict=True)
    ]
