"""How each part of a player moves: the signals that methods compare with the sound."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.dsp import interpolate
from seesep.media import Track
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.scan.footage import Footage

GRID = 8
_POOLS = (1, 2, GRID)  # cells a side, for a finger, an arm and the whole player
_MARGIN_S = 0.1


def region_motion(footage: Footage, track: Track, times_s: Tensor) -> Tensor:
    """The motion in the cells of a player's box and in groups of them, `(3, regions, frames)`.

    The signals are the velocity rightwards and downwards in box heights a second, then the change
    of brightness in grey levels. All are 0 while the player is out of view.
    """
    steps = footage.steps(float(times_s[0]) - _MARGIN_S, float(times_s[-1]) + _MARGIN_S)
    cells = torch.zeros(3, GRID, GRID, len(times_s))
    if steps:
        known_s = footage.times_s[steps.start : steps.stop]
        boxes = torch.tensor([track.at(time_s) or (-2, -2, 1, 1) for time_s in known_s]).float()
        motion = torch.from_numpy(footage.motion(steps)[..., :3])
        across = _pooling(boxes[:, 0], boxes[:, 2], footage.size[0], motion.shape[2])
        down = _pooling(boxes[:, 1], boxes[:, 3], footage.size[1], motion.shape[1])
        rows = (down @ motion.flatten(2)).unflatten(2, (-1, 3))
        own = torch.einsum("ticd,tjc->dijt", rows, across)
        own[:2] *= footage.side_px / boxes[:, 3]
        cells = interpolate(own, torch.from_numpy(known_s), times_s)
    return _as_regions(cells)


def cells_of_regions(side: int) -> Tensor:
    """The share of each region that lies in each of `side` x `side` parts of the box."""
    cells = _as_regions(torch.eye(GRID**2).view(1, GRID, GRID, -1))[0].view(-1, GRID, GRID)
    return cells.unflatten(2, (side, -1)).unflatten(1, (side, -1)).sum((2, 4)).flatten(1)


def _as_regions(cells: Tensor) -> Tensor:
    pooled = (
        cells.unflatten(2, (-1, side)).unflatten(1, (-1, side)).mean((2, 4)) for side in _POOLS
    )
    return torch.cat([level.flatten(1, 2) for level in pooled], 1)


def mouth_motion(faces: Sequence[FaceTrack], times_s: Tensor) -> tuple[Tensor, Tensor]:
    """The velocity of opening and the speed of the head `(2, frames)`, and when a face is seen."""
    values, seen = torch.zeros(2, len(times_s)), torch.zeros(len(times_s), dtype=torch.bool)
    for face in faces:
        during = (times_s >= face.times_s[0]) & (times_s <= face.times_s[-1])
        if during.any():
            first, last = face.steps(float(times_s[0]), float(times_s[-1]))
            near = slice(max(first - 1, 0), last + 1)
            own, known_s = (
                torch.tensor(np.array(face.mouth[near])).T,
                torch.tensor(face.times_s[near], dtype=torch.float64),
            )
            values, seen = (
                torch.where(during, interpolate(own, known_s, times_s), values),
                seen | during,
            )
    return values, seen


def _pooling(starts: Tensor, lengths: Tensor, whole: int, cells: int) -> Tensor:
    """The weight of each cell in each part of a span of pixels, `(spans, GRID, cells)`."""
    edges = (starts[:, None] + lengths[:, None] * torch.linspace(0, 1, GRID + 1)) * cells / whole
    covered = (edges[..., None] - torch.arange(cells)).clamp(0, 1).diff(dim=1)
    return F.normalize(covered, p=1, dim=2)
