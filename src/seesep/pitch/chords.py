"""Groups single notes by their sound, for players who sound several at once. Not in the paper."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.nmf.grouping import envelope_features, k_means
from seesep.pitch.scale import hz_to_midi

_NEW_NOTE_SEMITONES = 0.6  # from one frame to the next
_PITCH_UNIT, _STEADY_SEMITONES = 24.0, 0.01
_ENVELOPE_WEIGHT = 2.0
_GHOST_SHARE = 0.04  # of the power around it: a weaker note is masked, and not written down


@dataclass(frozen=True)
class NoteGroups:
    """The notes of some streams, each shared among groups.

    Attributes:
        shares: Of each group in each stream's note at each time, `(groups, streams, frames)`.
        strengths: That note's share of the power while it lasts, `(streams, frames)`.
    """

    shares: Tensor
    strengths: Tensor

    @classmethod
    def of(cls, f0_hz: Tensor, bands: Tensor, power: Tensor, count: int, seed: int) -> "NoteGroups":
        """Group by the mel envelope, the height and the vibrato of each note.

        Args:
            f0_hz: `(streams, frames)`, 0 for none.
            bands: The magnitude that each stream's mask keeps, `(streams, mel bands, frames)`.
            power: The power that it keeps, `(streams, frames)`.
            count: Of groups.
            seed: Of k-means.
        """
        midi = hz_to_midi(f0_hz)
        steps = midi.diff(dim=1, prepend=torch.full_like(midi[:, :1], -9)).abs()
        starts = steps > _NEW_NOTE_SEMITONES
        note = starts.flatten().cumsum(0) - 1  # a rest is a note with no sound

        def totals(values: Tensor) -> Tensor:
            flat = values.flatten(0, 1)
            return flat.new_zeros(int(note[-1]) + 1, *flat.shape[1:]).index_add_(0, note, flat)

        frames, masses = totals(torch.ones_like(midi)), totals(power.sqrt() * (midi > 0))
        envelope = envelope_features(totals(bands.mT), _ENVELOPE_WEIGHT)
        vibrato = (totals(steps * ~starts) / frames + _STEADY_SEMITONES).log()
        points = torch.cat(
            [envelope, torch.stack([totals(midi) / frames / _PITCH_UNIT, vibrato], 1)], 1
        )
        distances = k_means(points, masses, count, seed)
        spread = distances.amin(1) @ masses / masses.sum().clamp_min(1e-30)
        shares = (-distances / spread.clamp_min(1e-9)).softmax(1)
        strengths = totals(power) / totals(power.sum(0).expand_as(power)).clamp_min(1e-30)
        return cls(shares[note].T.unflatten(1, midi.shape), strengths[note].view_as(midi))

    def pitches_hz(self, f0_hz: Tensor, step: int) -> tuple[Tensor, Tensor]:
        """Each group's notes `(groups, streams, frames)` without ghosts, and the strongest of them.

        A ghost is very weak, or lies on an overtone of a stronger note. `f0_hz` has the streams
        on a clock that is `step` times as fine.
        """
        own = F.one_hot(self.shares.argmax(0), len(self.shares)).permute(2, 0, 1) * self.strengths
        own = F.pad(own.repeat_interleave(step, -1), (0, f0_hz.shape[1] - step * own.shape[-1]))
        notes_hz = f0_hz * (own > _GHOST_SHARE)
        for lower_hz, strength in zip(notes_hz.clone().split(1, 1), own.split(1, 1), strict=True):
            ratio = notes_hz / lower_hz.clamp_min(1)
            is_overtone = (
                (ratio > 1.5) & (ratio < 4.5) & ((ratio - ratio.round()).abs() < 0.02 * ratio)
            )
            notes_hz = notes_hz * ~(is_overtone & (own < strength))
        return notes_hz, notes_hz.gather(1, (own * (f0_hz > 0)).argmax(1, keepdim=True))[:, 0]
