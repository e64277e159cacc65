"""Time-frequency masks from the partials of tracked notes (Eq. 25, 27 and 36)."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from seesep.methods.onsets.harmonics import Notes

LOBE_HZ = 25.0  # half of the main lobe of an 80 ms Hamming window
SOFT_SIGMA_HZ = 14.0
SOFT_SIGMA_SHARE = 0.005  # of the frequency: vibrato smears high partials
SOFT_REACH_HZ = 100.0


class Partials(NamedTuple):
    """The active harmonics of some notes. Each field has one entry per harmonic and frame."""

    frames: Tensor
    frequency_hz: Tensor
    amplitudes: Tensor
    pitch_hz: Tensor

    @classmethod
    def of(cls, notes: Notes, first_frames: Tensor) -> "Partials":
        """The set of Eq. 36 for notes that start at `first_frames`, `(notes,)`."""
        note, harmonic, age = notes.amplitudes.nonzero(as_tuple=True)
        pitch_hz, amplitudes = notes.pitch_hz[note, age], notes.amplitudes[note, harmonic, age]
        return cls(first_frames[note] + age, pitch_hz * (harmonic + 1), amplitudes, pitch_hz)

    @classmethod
    def joined(cls, parts: Sequence["Partials"]) -> "Partials":
        """All entries of several sets, of which there may be none."""
        if not parts:
            return cls(torch.zeros(0, dtype=torch.long), *torch.zeros(3, 0))
        return cls(*(torch.cat(fields) for fields in zip(*parts, strict=True)))

    def between(self, first: int, last: int) -> "Partials":
        """The entries of frames `first` to `last`, counted from `first`."""
        kept = (self.frames >= first) & (self.frames < last)
        return Partials(self.frames[kept] - first, *(field[kept] for field in self[1:]))

    def melody_hz(self, frames: int) -> Tensor:
        """The pitch of each frame's loudest partial, `(frames,)`; 0 where there is none."""
        own = self.between(0, frames)
        blank = own.amplitudes.new_zeros(frames)
        loudest = blank.scatter_reduce(0, own.frames, own.amplitudes, "amax")
        pitch_hz = own.pitch_hz * (own.amplitudes == loudest[own.frames])
        return blank.scatter_reduce(0, own.frames, pitch_hz, "amax")


def binary_masks(
    sources: Sequence[Partials], magnitude: Tensor, *, bin_hz: float, split: bool = True
) -> Tensor:
    """Give each source the main lobes of its partials, `(sources, freq, frames)`.

    The paper lets several sources have a bin in full. With `split` they share it, so that the rest
    holds nothing of it. `magnitude`, `(freq, frames)`, gives only the grid.
    """
    masks = []
    for partials in sources:
        bins, distance_hz = _around(partials, LOBE_HZ, bin_hz)
        masks.append(_paint(magnitude, bins, partials.frames, distance_hz <= LOBE_HZ))
    stacked = torch.stack(masks)
    return stacked / stacked.sum(0).clamp_min(1) if split else stacked


def soft_masks(sources: Sequence[Partials], magnitude: Tensor, *, bin_hz: float) -> Tensor:
    """Wiener masks of a bell on each partial, against what the bells leave of `magnitude`."""
    models = []
    for partials in sources:
        bins, distance_hz = _around(partials, SOFT_REACH_HZ, bin_hz)
        sigma_hz = SOFT_SIGMA_HZ + SOFT_SIGMA_SHARE * partials.frequency_hz[:, None]
        bells = partials.amplitudes[:, None] * torch.exp(-0.5 * (distance_hz / sigma_hz) ** 2)
        models.append(_paint(magnitude, bins, partials.frames, bells))
    stacked = torch.stack(models)
    power, unexplained = stacked.square(), (magnitude - stacked.sum(0)).clamp_min(0)
    return power / (power.sum(0) + unexplained.square()).clamp_min(torch.finfo(power.dtype).tiny)


def _around(partials: Partials, reach_hz: float, bin_hz: float) -> tuple[Tensor, Tensor]:
    """The bins near each partial and their distance from it, both `(entries, width)`."""
    radius = int(reach_hz / bin_hz) + 1
    offsets = torch.arange(-radius, radius + 1, device=partials.frames.device)
    bins = (partials.frequency_hz / bin_hz).round().long()[:, None] + offsets
    return bins, (bins * bin_hz - partials.frequency_hz[:, None]).abs()


def _paint(like: Tensor, bins: Tensor, frames: Tensor, values: Tensor) -> Tensor:
    inside = (bins >= 0) & (bins < len(like))
    cells = bins.clamp(0, len(like) - 1) * like.shape[1] + frames[:, None]
    canvas = like.new_zeros(like.numel())
    canvas.scatter_reduce_(0, cells.flatten(), (values * inside).flatten().to(like), "amax")
    return canvas.view(like.shape)
