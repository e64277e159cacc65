"""The motion that makes a tune, with a player's lag, jitter and idle movement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from seesep.datasets.synthesis.note import Note
from seesep.datasets.synthesis.stage.instruments import Family, StageInstrument
from seesep.datasets.synthesis.stage.score import drive

RATE_HZ = 240
_JITTER_S = 0.012
_BOW_HALF_LENGTH_CM = 30.0
_STRING_ANGLES_DEG = (-21.0, -7.0, 7.0, 21.0)


class Pose(NamedTuple):
    """A performer at one instant.

    Attributes:
        stroke: The sounding hand along its path, about -1 to 1.
        place: The note within the instrument's range, 0 to 1.
        raised: 1 in playing position, 0 with the instrument lowered.
        inclination_deg: The bow against the instrument.
        sway_x: The body's drift, in picture heights.
        sway_y: The same, downwards.
    """

    stroke: float
    place: float
    raised: float
    inclination_deg: float
    sway_x: float
    sway_y: float


@dataclass(frozen=True)
class Gesture:
    """The fields of `Pose` at 240 Hz, `(6, frames)`."""

    poses: np.ndarray

    def at(self, time_s: float) -> Pose:
        return Pose(*self.poses[:, min(round(time_s * RATE_HZ), self.poses.shape[1] - 1)].tolist())

    def captured(self) -> tuple[np.ndarray, np.ndarray]:
        """What motion capture would give: the hand's velocity in cm/s and the bow's inclination."""
        return np.gradient(self.poses[0]) * RATE_HZ * _BOW_HALF_LENGTH_CM, self.poses[3]


def gesture(
    instrument: StageInstrument, notes: Sequence[Note], duration_s: float, rng: np.random.Generator
) -> Gesture:
    """The motion of someone who plays `notes`. It leads the sound by 0 to 40 ms."""
    times_s = np.arange(max(round(duration_s * RATE_HZ), 2)) / RATE_HZ
    lead_s = rng.uniform(0, 0.04)
    moved = sorted(
        note._replace(onset_s=note.onset_s - lead_s + rng.normal(0, _JITTER_S)) for note in notes
    )
    pitches = [note.midi for note in notes] or [0.0]
    low, high = instrument.midi or (min(pitches) - 1, max(pitches) + 1)
    low, high = min(low, *pitches), max(high, *pitches)
    place, playing = (
        np.full_like(times_s, (pitches[0] - low) / (high - low)),
        np.zeros_like(times_s),
    )
    for note in moved:
        place[times_s >= note.onset_s - 0.03] = (note.midi - low) / (high - low)
        playing[(times_s >= note.onset_s) & (times_s < note.onset_s + note.duration_s)] = 1
    raised = _smooth(maximum_filter1d(playing, round(0.9 * RATE_HZ)), 0.14)
    strings = np.take(_STRING_ANGLES_DEG, np.minimum(place * 4, 3).astype(int))

    def wander(time_constant_s: float) -> np.ndarray:
        noise = _smooth(rng.standard_normal(len(times_s)), time_constant_s)
        return noise * np.sqrt(2 * np.sqrt(np.pi) * time_constant_s * RATE_HZ)

    stroke = _strokes(instrument.family, moved, times_s) + (0.012 + 0.05 * (1 - raised)) * wander(
        0.25
    )
    inclination_deg = _smooth(strings, 0.03) + 1.2 * wander(0.3)
    sway = 0.009 * wander(0.5), 0.004 * wander(0.5)
    return Gesture(np.stack([stroke, _smooth(place, 0.025), raised, inclination_deg, *sway]))


def _smooth(signal: np.ndarray, time_constant_s: float) -> np.ndarray:
    return gaussian_filter1d(signal, time_constant_s * RATE_HZ)


def _strokes(family: Family, notes: Sequence[Note], times_s: np.ndarray) -> np.ndarray:
    if family in ("bowed", "noisy"):
        return _back_and_forth(notes, times_s)
    onsets_s = np.array([-9.0, *(note.onset_s for note in notes), times_s[-1] + 9])
    strengths = np.array([0.0, *(note.strength for note in notes), 0.0])
    last = np.searchsorted(onsets_s, times_s, side="right") - 1
    since_s, until_s = times_s - onsets_s[last], onsets_s[last + 1] - times_s
    if family == "struck":  # the mallet falls ever faster, and bounces back
        return 1 - np.maximum(
            np.exp(-since_s / 0.09), 1 - np.sin(np.pi / 2 * np.minimum(until_s / 0.14, 1))
        )
    # A flick of the hand, or a nod of the horn, and a slow return.
    flicks = strengths[last] * (1 - np.exp(-since_s / 0.025)) * np.exp(-since_s / 0.22)
    return 1.5 * flicks * np.clip(until_s / 0.15, 0, 1)


def _back_and_forth(notes: Sequence[Note], times_s: np.ndarray) -> np.ndarray:
    """One stroke per note, each against the last, and slower where the bow would run out."""
    velocity, position, direction = np.zeros_like(times_s), -0.5, -1.0
    for note in notes:
        first, last = np.searchsorted(times_s, [note.onset_s, note.onset_s + note.duration_s])
        direction = -direction if position * direction > -0.6 else direction
        speed = 2.2 * drive(note, times_s[first:last] - note.onset_s)
        speed *= min(1.0, (1 - position * direction) / (speed.sum() / RATE_HZ + 1e-9))
        velocity[first:last] += direction * speed
        position += direction * speed.sum() / RATE_HZ
    return np.cumsum(velocity) / RATE_HZ - 0.5
