"""The time-frequency grid of the embedding network, and how a backbone reads places on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from seesep.dsp import Stft

STFT = Stft(16_000, 1024, 320)
ROWS = 192  # evenly spaced in mel
FRAME_MULTIPLE = 16  # the coarsest step in time of any backbone
_FLOOR = 1e-5  # of the mean power


def row_at(frequency_hz: float) -> int:
    """The row that is nearest to a frequency."""
    return round((ROWS - 1) * math.log1p(frequency_hz / 700) / math.log1p(STFT.rate_hz / 2 / 700))


def row_frequencies_hz() -> Tensor:
    """The centre of each row, `(rows,)`."""
    return 700 * torch.linspace(0, math.log1p(STFT.rate_hz / 2 / 700), ROWS).expm1()


def log_level(power: Tensor) -> Tensor:
    """A power with a mean of about 1, as an input of about unit spread."""
    return (power + _FLOOR).log() / 4 + 1


def two_scales(power: Tensor) -> Tensor:
    """The logarithm and a root of a power, along a new last axis."""
    return torch.stack([log_level(power), (power + _FLOOR) ** 0.2], -1)


class Bins(NamedTuple):
    """Places in a batch of spectrograms. Each field broadcasts to `(batch, bins)`."""

    item: Tensor
    row: Tensor
    frame: Tensor

    def read(self, features: Tensor, row_step: int, frame_step: int) -> Tensor:
        """From a coarser map `(batch, rows, frames, channels)` to `(batch, bins, channels)`."""
        _, rows, frames, _ = features.shape
        index = (self.item * rows + self.row // row_step) * frames + self.frame // frame_step
        return features.flatten(0, 2).index_select(0, index.flatten()).unflatten(0, index.shape)


Reader = Callable[[Bins], Tensor]  # a backbone's features, `(batch, bins, channels)`
