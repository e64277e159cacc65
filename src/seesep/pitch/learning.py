"""Learn the tables of the multi-pitch model from isolated notes (Duan, Pardo and Zhang 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from sklearn.mixture import GaussianMixture
from torch import Tensor

from seesep.errors import InputError
from seesep.media import Audio
from seesep.pitch.peaks import Peaks, peak_blocks
from seesep.pitch.scale import (
    HARMONICS,
    HOP_SAMPLES,
    MIDI_ROWS,
    QUARTER_TONE,
    RATE_HZ,
    harmonic_offsets,
    hz_to_midi,
    midi_to_hz,
)
from seesep.pitch.tables import LEVELS_DB, PitchTables
from seesep.pitch.yin import yin

_MOST_VOICES = 6
_MIXTURE_COMPONENTS = 4
_MIXTURE_SAMPLES = 50_000


@dataclass(frozen=True)
class _Note:
    waveform: Tensor  # at unit RMS
    midi: Tensor  # by frame
    nominal: int


def learn_tables(
    waveforms: Tensor,
    nominal_midi: Sequence[int],
    *,
    window_samples: int,
    chords_per_polyphony: int = 500,
    seed: int = 0,
) -> PitchTables:
    """Learn from single notes, and from random chords of one to six of them at equal RMS.

    Args:
        waveforms: The steady part of each note, ``(notes, samples)`` at ``RATE_HZ``. Only
            the first 0.6 s are read.
        nominal_midi: The pitch each was played at. YIN finds the true pitch within a semitone of
            it, and a note in which it finds none is left out.
        window_samples: The analysis window the tables are for.
        chords_per_polyphony: How many chords to draw of each size.
        seed: Draws the chords.

    Raises:
        InputError: If the notes hold too few distinct pitches to form the chords.
    """
    tracked = (_track(*pair) for pair in zip(waveforms, nominal_midi, strict=True))
    notes = [note for note in tracked if note is not None]
    if len({note.nominal for note in notes}) < _MOST_VOICES:
        raise InputError(f"learning pitch tables needs notes of {_MOST_VOICES} distinct pitches")

    generator = np.random.default_rng(seed)
    chords = [
        _draw_chord(notes, voices, generator)
        for voices in range(1, _MOST_VOICES + 1)
        for _ in range(chords_per_polyphony)
    ]
    level, midi, harmonic, mistuning = np.hstack([_attach(c, window_samples) for c in chords])
    normal = np.abs(mistuning) <= QUARTER_TONE
    spurious = np.stack([level[~normal], midi[~normal]])
    counts = np.bincount(harmonic[normal].astype(int), minlength=HARMONICS + 1)[1 : HARMONICS + 1]
    return PitchTables(
        spurious_share=np.array(1 - normal.mean()),
        spurious_mean=spurious.mean(1),
        spurious_covariance=np.cov(spurious),
        mistuning=_fit_mistuning(mistuning[normal], generator),
        amplitude=_amplitude_table(level[normal], midi[normal], harmonic[normal]),
        detection=_detection_table(notes, window_samples),
        harmonic_share=(counts + 1) / (counts + 1).sum(),
    )


def _track(waveform: Tensor, nominal: int) -> _Note | None:
    lowest, highest = midi_to_hz(torch.tensor([nominal - 1.0, nominal + 1.0])).tolist()
    audio = Audio.from_tensor(waveform, RATE_HZ)
    midi = hz_to_midi(yin(audio, lowest_hz=lowest, highest_hz=highest))
    if (midi > 0).float().mean() < 0.5:
        return None
    return _Note(waveform / waveform.std(), midi, nominal)


def _draw_chord(notes: list[_Note], voices: int, generator: np.random.Generator) -> list[_Note]:
    chord: dict[int, _Note] = {}
    while len(chord) < voices:
        note = notes[generator.integers(len(notes))]
        chord.setdefault(note.nominal, note)
    return list(chord.values())


def _steady_peaks(chord: list[_Note], window_samples: int) -> tuple[Peaks, Tensor]:
    """Peaks and true pitches ``(frames, voices)`` of half-overlapping frames inside a chord."""
    audio = Audio.from_tensor(torch.stack([note.waveform for note in chord]).sum(0), RATE_HZ)
    frames, peaks = next(peak_blocks(audio, window_samples=window_samples, silence_rms=0.0))
    truth = torch.stack([note.midi[frames] for note in chord], 1)
    step = -(-window_samples // (2 * HOP_SAMPLES))
    kept = torch.arange(step, len(truth) - step, step)
    kept = kept[(truth[kept] > 0).all(1)]
    return Peaks(peaks.midi[kept], peaks.level_db[kept], peaks.prominence_db[kept]), truth[kept]


def _attach(chord: list[_Note], window_samples: int) -> NDArray[np.float64]:
    """Level, frequency, harmonic number and mistuning of each peak, by its nearest harmonic."""
    peaks, truth = _steady_peaks(chord, window_samples)
    interval = peaks.midi[:, :, None] - truth[:, None, :]
    harmonic = torch.exp2(interval / 12).round().clamp_min(1)
    mistuning = interval - 12 * torch.log2(harmonic)
    voice = mistuning.abs().argmin(2, keepdim=True)
    columns = [
        peaks.level_db,
        peaks.midi,
        *(x.gather(2, voice)[..., 0] for x in (harmonic, mistuning)),
    ]
    return torch.stack(columns)[:, peaks.present].double().numpy()


def _fit_mistuning(
    mistuning: NDArray[np.float64], generator: np.random.Generator
) -> NDArray[np.float64]:
    sample = generator.permutation(mistuning)[:_MIXTURE_SAMPLES, None]
    # The components differ in width, not in place, which a k-means start would not find.
    widths = np.geomspace(0.2, 3, _MIXTURE_COMPONENTS) * sample.std()
    mixture = GaussianMixture(
        _MIXTURE_COMPONENTS,
        covariance_type="spherical",
        weights_init=np.full(_MIXTURE_COMPONENTS, 1 / _MIXTURE_COMPONENTS),
        means_init=np.zeros((_MIXTURE_COMPONENTS, 1)),
        precisions_init=widths**-2,
        tol=1e-4,
    ).fit(sample)
    return np.stack([mixture.weights_, mixture.means_[:, 0], np.sqrt(mixture.covariances_)])


def _amplitude_table(
    level: NDArray[np.float64], midi: NDArray[np.float64], harmonic: NDArray[np.float64]
) -> NDArray[np.float64]:
    counts = np.zeros((LEVELS_DB, MIDI_ROWS, HARMONICS))
    cells = np.clip(level, 1, LEVELS_DB) - 1, midi, np.minimum(harmonic, HARMONICS) - 1
    np.add.at(counts, tuple(np.round(axis).astype(int) for axis in cells), 1)
    smooth = gaussian_filter(counts, 2, radius=(5, 5, 2), mode="constant")
    return np.asarray(np.maximum(smooth / np.maximum(smooth.sum(0), 1e-12), 1e-5))


def _detection_table(notes: list[_Note], window_samples: int) -> NDArray[np.float64]:
    found, seen = np.zeros((MIDI_ROWS, HARMONICS)), np.zeros(MIDI_ROWS)
    for note in notes:
        peaks, truth = _steady_peaks([note], window_samples)
        harmonics = truth + harmonic_offsets(truth)
        distance = peaks.midi.gather(1, peaks.nearest(harmonics)) - harmonics
        found[note.nominal] += (distance.abs() <= QUARTER_TONE).sum(0).numpy()
        seen[note.nominal] += len(truth)
    played = np.flatnonzero(seen)
    nearest = played[np.abs(np.arange(MIDI_ROWS)[:, None] - played).argmin(1)]
    # Laplace's rule: a harmonic that a few notes all had may still be missing in another.
    found, seen = (gaussian_filter(one[nearest], 1.5, radius=2, axes=0) for one in (found, seen))
    share = (found + 1) / (seen[:, None] + 2)
    return np.asarray(gaussian_filter(share, 1.5, radius=1, axes=1, mode="nearest"))
