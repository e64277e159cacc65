"""Whether a frame has any pitch, and how many voices a recording has. The papers are told both."""

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.pitch.peaks import Peaks
from seesep.pitch.scale import MIDI_ROWS

_STANDING_PEAKS = 3
_ON_HARMONIC, _MOST_HARMONICS = 0.4, 20  # semitones from one
_PARTIAL_DB = 13.0  # of prominence; the peaks of noise reach about 11
_OWN_SHARE, _LEAST_RISE, _LEAST_VOICE_RISE = 0.005, 10.0, 6.0
_LASTING_FRAMES, _LASTING_SHARE = 25, 0.7
_ENSEMBLE_SHARE, _VOICES_SHARE = 0.18, 0.18  # of the frames with a pitch


def prominence_db(peaks: Peaks) -> Tensor:
    """How far the three clearest peaks of each frame stand out, `(frames,)`."""
    heights = F.pad(peaks.prominence_db * peaks.present, (0, _STANDING_PEAKS))
    return heights.topk(_STANDING_PEAKS).values.mean(1)


def own_shares(peaks: Peaks, pitches: Tensor) -> Tensor:
    """The share of a frame's energy that each pitch explains, and no earlier one does.

    An overtone has none. `pitches` and the result are `(steps, frames)`.
    """
    interval = peaks.midi - pitches[..., None]
    harmonic = torch.exp2(interval / 12).round().clamp_min(1)
    fits = ((interval - 12 * harmonic.log2()).abs() < _ON_HARMONIC) & (harmonic <= _MOST_HARMONICS)
    fits &= (pitches > 0)[..., None]
    energy = 10 ** (peaks.level_db / 10) * peaks.present
    first = fits & (fits.cumsum(0) == 1) & (peaks.prominence_db > _PARTIAL_DB)
    return (first * energy).sum(2) / energy.sum(1).clamp_min(1e-12)


def count_voices(pitches: Tensor, rises: Tensor, shares: Tensor) -> int:
    """How many sources a recording has; 0 if it has no note.

    It is a solo unless two notes with energy of their own often last together: the ring of the
    last note and the flanks of a vibrato are brief. In an ensemble a voice an octave over another
    has no energy of its own, so there every lasting pitch counts.

    Args:
        pitches: From `greedy_search`, `(steps, frames)`.
        rises: Likewise.
        shares: From `own_shares`.
    """
    sounding, likely = pitches[0] > 0, (rises > _LEAST_RISE) & (pitches > 0)
    if not sounding.any():
        return 0
    independent = _lasting(pitches, likely & (shares > _OWN_SHARE))[sounding]
    if (independent >= 2).float().mean() < _ENSEMBLE_SHARE:
        return 1
    voices = _lasting(pitches, rises > _LEAST_VOICE_RISE)[sounding].sort().values
    return max(int(voices[int((1 - _VOICES_SHARE) * len(voices))]), 2)


def _lasting(pitches: Tensor, kept: Tensor) -> Tensor:
    """How many of the kept pitches of each frame are there for most of the time around it."""
    keys = pitches.round().long()
    roll = torch.zeros(MIDI_ROWS, pitches.shape[1]).scatter_add_(0, keys, kept.float())
    roll = F.max_pool1d(roll.T.clamp_(max=1), 3, 1, 1).T
    around = F.avg_pool1d(roll, _LASTING_FRAMES, 1, _LASTING_FRAMES // 2)
    return (kept & (around.gather(0, keys) > _LASTING_SHARE)).sum(0)
