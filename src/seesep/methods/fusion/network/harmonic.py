"""A backbone that knows harmonics: a second U-Net over pitch, beside the one over frequency.

Each place of the pitch map starts from the levels at the multiples of its pitch, as in the
harmonic CQT of Bittner et al. (2017). A timbre then looks the same at every pitch. The two U-Nets
share their attention. At the end each bin attends to the pitches of which it can be a harmonic,
so all partials of a note get the same features.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.dsp.warp import FrequencyWarp
from seesep.methods.fusion.network.grid import ROWS, STFT, Bins, Reader, log_level, two_scales
from seesep.methods.fusion.network.layers import scaled
from seesep.methods.fusion.network.unet import Pyramid, UNetBackbone
from seesep.runtime.devices import in_full_precision

_LOWEST_HZ, _SEMITONES, _STEPS = 41.2, 72, 3  # from E1, in thirds of a semitone
_PITCHES, _STEPS_PER_OCTAVE = _SEMITONES * _STEPS, 12 * _STEPS
# The halves lie between the partials, and tell a pitch from its octave.
_GATHERED = (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9, 10, 11, 12)
_HARMONICS = 16  # that a bin can be
_WIDTHS = (40, 56, 96, 160)
_LEAST_LOGIT = -30  # keeps weights out of the slow range of denormal numbers
_FINE = 2  # points of the logarithmic spectrum per step of pitch


class HarmonicBackbone(UNetBackbone):
    """Attributes:
    to_log_axis: From the bins of the STFT to the logarithmic spectrum, `(points, freq)`.
    gathered: Where each multiple of each pitch lies in that, `(pitches, multiples)`.
    semitone_of: Of the pitch of which a row would be each harmonic, `(rows, harmonics)`.
    salience_of: The same for its place among that semitone's saliences.
    absent: The same for a logit that is very low where there is no such pitch, else 0.
    """

    to_log_axis: Tensor
    gathered: Tensor
    semitone_of: Tensor
    salience_of: Tensor
    absent: Tensor

    def __init__(self, scale: float) -> None:
        super().__init__(scale, attention_layers=3)
        widths = scaled(_WIDTHS, scale)
        stem = nn.Conv2d(len(_GATHERED), widths[0], (_STEPS, 2), (_STEPS, 2))
        self.pitch = Pyramid(stem, _SEMITONES, widths)
        self.salience = nn.Linear(widths[0], _STEPS * _HARMONICS)
        self.features += widths[0] + 1
        for name, table in _tables().items():
            self.register_buffer(name, table, persistent=False)

    def forward(self, warped: Tensor, linear: Tensor, shift_rows: int) -> Reader:
        with in_full_precision(linear):
            spectrum = log_level(self.to_log_axis @ linear)
        by_frequency = self.encode(two_scales(warped).permute(0, 3, 1, 2))
        stacked = spectrum.to(by_frequency[0].dtype)[:, self.gathered].transpose(2, 3).contiguous()
        by_pitch = self.pitch.encode(stacked.permute(0, 3, 1, 2))
        bottoms = [by_frequency[-1], by_pitch[-1]]
        bottoms = self.attend(torch.cat(bottoms, 2)).split([one.shape[2] for one in bottoms], 2)
        plain = self.decode(by_frequency, bottoms[0])
        notes = self.pitch.decode(by_pitch, bottoms[1])[0]
        saliences, notes = self.salience(notes).flatten(), notes.float().contiguous()

        def read(bins: Bins) -> Tensor:
            own = self.read(plain, bins)
            unshifted = bins._replace(row=(bins.row + shift_rows).clamp(0, ROWS - 1))
            return torch.cat([own, self._read_notes(notes, saliences, unshifted).to(own.dtype)], -1)

        return read

    def _read_notes(self, notes: Tensor, saliences: Tensor, bins: Bins) -> Tensor:
        """From `(batch, semitones, frames / 2, channels)` to `(batch, bins, channels + 1)`.

        The last channel is the share of the attention that goes to no pitch.
        """
        semitone, offset, absent = (
            table.index_select(0, bins.row.flatten()).unflatten(0, bins.row.shape)
            for table in (self.semitone_of, self.salience_of, self.absent)
        )
        cell = bins.item * _SEMITONES * notes.shape[2] + (bins.frame >> 1)
        place = torch.add(cell[..., None], semitone, alpha=notes.shape[2])
        index = torch.add(offset, place, alpha=_STEPS * _HARMONICS)
        logits = saliences.gather(0, index.flatten()).view(index.shape).float() + absent
        # The last choice, no pitch, has a logit of 0. Rows of 17 would make softmax slow.
        most = logits.detach().amax(-1, keepdim=True).clamp(min=0)
        odds, none = (logits - most).clamp(min=_LEAST_LOGIT).exp(), (-most).exp()
        total = odds.sum(-1, keepdim=True) + none
        read = F.embedding_bag(
            place.flatten(0, 1),
            notes.flatten(0, 2),
            mode="sum",
            per_sample_weights=(odds / total).flatten(0, 1),
        )
        return torch.cat([read.unflatten(0, place.shape[:2]), none / total], -1)


def _tables() -> dict[str, Tensor]:
    on_cpu: dict = {"dtype": torch.float64, "device": "cpu"}
    per_octave = _FINE * _STEPS_PER_OCTAVE
    offsets = (per_octave * (torch.tensor(_GATHERED, **on_cpu).log2() + 1)).round().long()
    gathered = _FINE * torch.arange(_PITCHES, device="cpu")[:, None] + offsets
    points_hz = _LOWEST_HZ * 2 ** (torch.arange(int(gathered.max()) + 1, **on_cpu) / per_octave - 1)
    # Points over the highest frequency stay empty, and share one row.
    points_hz = points_hz[: int((points_hz < STFT.rate_hz / 2).sum()) + 1, None]
    reach_hz = (points_hz * (2 ** (1 / _STEPS_PER_OCTAVE) - 1)).clamp(min=STFT.bin_hz)
    bins_hz = STFT.frequencies_hz().cpu()
    triangles = (1 - (bins_hz - points_hz).abs() / reach_hz).clamp(min=0)
    triangles[-1] = 0
    rows_hz = FrequencyWarp(STFT, ROWS, "mel")(bins_hz[:, None]).clamp(min=1)
    pitch_hz = rows_hz / torch.arange(1, _HARMONICS + 1, **on_cpu)
    pitch = (_STEPS_PER_OCTAVE * (pitch_hz / _LOWEST_HZ).log2()).round().long()
    absent, pitch = (pitch < 0) | (pitch >= _PITCHES), pitch.clamp(0, _PITCHES - 1)
    return {
        "to_log_axis": F.normalize(triangles, p=1, dim=1).float(),
        "gathered": gathered.clamp(max=len(points_hz) - 1),
        "semitone_of": pitch // _STEPS,
        "salience_of": pitch % _STEPS * _HARMONICS + torch.arange(_HARMONICS, device="cpu"),
        "absent": -1e4 * absent.float(),
    }
