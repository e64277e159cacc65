"""A note, as the stage and the bands play it."""

from typing import NamedTuple

MIDI_VELOCITIES = 128


class Note(NamedTuple):
    """One note.

    Attributes:
        midi: Its pitch, or which drum it is.
        strength: From 0 to about 1. It is MIDI's velocity over `MIDI_VELOCITIES`.
    """

    onset_s: float
    duration_s: float
    midi: float
    strength: float = 1.0
