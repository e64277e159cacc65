"""A beat and a run of chords, which the players of one band share."""

from typing import NamedTuple

import numpy as np

from seesep.datasets.synthesis.sounds.effects import Rng, spread

_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])
_STEPS = (-7, -5, -3, -2, -2, -1, 1, 2, 2, 3, 4, 5)
_CHORDS = 16


class Song(NamedTuple):
    """What keeps players together.

    Attributes:
        tuning: Semitones off concert pitch.
        degrees: The roots of the chords in turn, as steps of the major scale on `tonic`.
    """

    start_s: float
    beat_s: float
    tuning: float
    tonic: int
    degrees: np.ndarray
    chord_s: float

    def chord(self, time_s: float) -> np.ndarray:
        """The three pitch classes that fit at a time."""
        degree = self.degrees[int(max(time_s - self.start_s + 0.01, 0) / self.chord_s) % _CHORDS]
        return (self.tonic + _MAJOR[(degree + np.array([0, 2, 4])) % 7]) % 12

    def next_note(self, time_s: float, note: int, low: int, high: int, rng: Rng) -> int:
        """A step or a leap from `note`, more often than not onto the chord."""
        classes = self.chord(time_s) if rng.random() < 0.6 else (self.tonic + _MAJOR) % 12
        allowed = np.arange(low, high + 1)
        allowed = allowed[np.isin(allowed % 12, classes)]
        return int(
            allowed[np.abs(allowed - note - rng.choice(_STEPS) - rng.normal(0, 0.1)).argmin()]
        )


def random_song(rng: Rng) -> Song:
    beat_s = spread(rng, 0.17, 0.8)
    return Song(
        start_s=rng.uniform(0.05, 0.3),
        beat_s=beat_s,
        tuning=rng.uniform(-0.4, 0.4),
        tonic=int(rng.integers(12)),
        degrees=rng.integers(7, size=_CHORDS),
        chord_s=beat_s * rng.choice([2, 4, 4]),
    )
