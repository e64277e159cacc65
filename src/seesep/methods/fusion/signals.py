"""Sets of clusters as signals over time, which are compared with motion."""

import torch
from torch import Tensor

from seesep.methods.fusion.network.grid import row_at
from seesep.vision.synchrony import views_of

_COMPRESSION, VOWEL_COMPRESSION = 0.3, 0.15
_ROWS_PER_BAND = 8
_VOWEL_ROWS = slice(row_at(600), row_at(3000))  # louder the wider a mouth is open


def sound_signals(power: Tensor, members: Tensor) -> Tensor:
    """`views_of` each set's sound, and then the level of its vowels, `(4, sets, frames)`.

    Args:
        power: Of each cluster, `(clusters, rows, frames)`.
        members: `(sets, clusters)`.
    """
    bands = torch.einsum("sa,abt->sbt", members, power.unflatten(1, (-1, _ROWS_PER_BAND)).sum(2))
    vowels = (members @ vowel_power(power)) ** VOWEL_COMPRESSION
    return torch.cat([views_of(bands.sum(1).sqrt(), bands**_COMPRESSION), vowels[None]])


def vowel_power(power: Tensor) -> Tensor:
    """From `(clusters, rows, frames)` to `(clusters, frames)`."""
    return power[:, _VOWEL_ROWS].sum(1)
