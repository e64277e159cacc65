"""Heat maps over the picture: their boxes, and which belong to one source across windows."""

from collections.abc import Sequence

import cv2
import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from seesep.media import Box

_BOX_LEVEL = 0.5  # of the peak's amplitude
_REACH = 0.6  # of the picture's short side: about the half of a player
_FINER = 8


def normalised(heat: Tensor) -> Tensor:
    """A `(rows, columns)` map stretched to [0, 1]."""
    return (heat - heat.min()) / (heat.max() - heat.min()).clamp(min=1e-20)


def same_player(rows: int, columns: int) -> Tensor:
    """Which cells of a map are near enough to show one player, boolean `(cells, cells)`."""
    cells = torch.cartesian_prod(torch.arange(rows), torch.arange(columns)).float()
    return torch.cdist(cells, cells) < _REACH * min(rows, columns) - 1e-3


def near_places(traced: Tensor, places: Tensor) -> Tensor:
    """Fade `(places, rows, columns)` maps away from their places, on a grid half as fine.

    A place also sees its player's neighbours, and a striking one would take the peak.
    """
    rows, columns = traced.shape[1:]
    centres = 2 * torch.stack([places // (columns // 2), places % (columns // 2)], 1) + 0.5
    cells = torch.cartesian_prod(torch.arange(rows), torch.arange(columns)).to(traced)
    away = torch.cdist(centres.to(traced), cells).view_as(traced) / (_REACH * min(rows, columns))
    faded = traced * (-0.5 * away**2).exp()
    return faded / faded.amax((1, 2), keepdim=True)


def heat_box(heat: Tensor, size: tuple[int, int]) -> Box:
    """The box, in a picture of `size`, of the warm region that holds the peak."""
    fine = cv2.resize(normalised(heat).sqrt().cpu().numpy(), None, fx=_FINER, fy=_FINER)
    warm = (fine >= _BOX_LEVEL * fine.max()).astype(np.uint8)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(warm)
    region = Box(*stats[labels.flat[fine.argmax()], :4].tolist())
    return region.scaled(size[0] / fine.shape[1], size[1] / fine.shape[0]).clipped(size)


class Places:
    """The sources met so far, each known by the sum of its heat maps.

    Args:
        likeness: The cosine between two heat maps from which they are one source's.
        count: The number of sources, if it is known.
    """

    def __init__(self, likeness: float, count: int | None) -> None:
        self._likeness, self._count = likeness, count
        self.heat: list[Tensor] = []

    def assign(self, heats: Sequence[Tensor]) -> list[int]:
        """The source of each sound in a window. Louder sounds' heat maps count for more."""
        heats = [heat.cpu() for heat in heats]
        if self._count is None:
            return [self._join(self._nearest(heat), heat) for heat in heats]
        owners = list(range(len(heats)))
        if self.heat:
            alike = torch.stack([self._cosines(heat) for heat in heats])
            owners = linear_sum_assignment(alike.numpy(), maximize=True)[1].tolist()
        return [self._join(owner, heat) for owner, heat in zip(owners, heats, strict=True)]

    def _nearest(self, heat: Tensor) -> int:
        if self.heat and (alike := self._cosines(heat)).max() >= self._likeness:
            return int(alike.argmax())
        return len(self.heat)

    def _join(self, owner: int, heat: Tensor) -> int:
        if owner == len(self.heat):
            self.heat.append(torch.zeros_like(heat))
        self.heat[owner] += heat
        return owner

    def _cosines(self, heat: Tensor) -> Tensor:
        # Roots let a peak move by a cell or two between windows.
        known = torch.stack([normalised(other) for other in self.heat]).flatten(1)
        return torch.cosine_similarity(known.sqrt(), normalised(heat).flatten().sqrt()[None])
