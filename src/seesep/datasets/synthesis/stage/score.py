"""Tunes: phrases of notes with rests between them."""

import numpy as np

from seesep.datasets.synthesis.instrument import Instrument
from seesep.datasets.synthesis.note import Note

_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 4, 7, 9))


def compose(
    instrument: Instrument, duration_s: float, rng: np.random.Generator, rest_share: float
) -> list[Note]:
    """A random walk over a scale at the player's own tempo, with about `rest_share` of rests."""
    low, high = instrument.compass
    key, scale = rng.integers(12), _SCALES[rng.integers(len(_SCALES))]
    pitches = [midi for midi in range(low, high + 1) if (midi - key) % 12 in scale]
    step, tuning, beat_s = rng.integers(len(pitches)), rng.normal(0, 0.08), rng.uniform(0.4, 0.7)
    notes: list[Note] = []
    time_s = rng.uniform(0.05, 0.4) + (rng.uniform(0.5, 2.0) if rng.random() < rest_share else 0)
    while time_s < duration_s - 0.15:
        phrase_start_s = time_s
        for _ in range(rng.integers(4, 10)):
            length_s = (
                beat_s
                * rng.choice([0.5, 1, 1.5, 2], p=[0.15, 0.5, 0.2, 0.15])
                * rng.uniform(0.95, 1.05)
            )
            if instrument.midi:
                step = abs(step + rng.choice([-4, -2, -1, -1, 0, 1, 1, 2, 4]))
                step = min(step, 2 * (len(pitches) - 1) - step)
            if time_s < duration_s - 0.15:
                held_s = min(length_s * rng.uniform(0.88, 1.0), duration_s - time_s)
                notes.append(Note(time_s, held_s, pitches[step] + tuning, rng.uniform(0.55, 1.0)))
            time_s += length_s
        time_s += (time_s - phrase_start_s) * rest_share / (1 - rest_share) * rng.uniform(0.5, 1.5)
    return notes or [Note(0.0, duration_s, pitches[step])]


def drive(note: Note, elapsed_s: np.ndarray) -> np.ndarray:
    """The speed of bow, breath or shaker during a note. It moves the hand and sets the loudness."""
    rise = np.clip(elapsed_s / min(0.04, note.duration_s / 3), 0, 1)
    fall = np.clip((note.duration_s - elapsed_s) / min(0.06, note.duration_s / 3), 0, 1)
    swell = 1 + 0.25 * np.sin(np.pi * elapsed_s / note.duration_s + 40 * note.strength)
    return note.strength * rise * fall * swell
