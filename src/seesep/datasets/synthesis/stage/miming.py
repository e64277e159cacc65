"""Has stage performers play real stems, for data sets that were never filmed."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter
from torch import Tensor

from seesep.datasets.base import Truth
from seesep.datasets.synthesis.note import Note
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.performance import Ensemble, Performer
from seesep.media import Video
from seesep.pitch.scale import hz_to_midi
from seesep.scene import Series

Manner = Literal["bowed", "matching"]

_LOWEST_VIOLIN_MIDI = 57
_SHORTEST_NOTE_S = 0.06
_LOOKALIKES = {
    "viola": "violin",
    "double_bass": "cello",
    "oboe": "clarinet",
    "bassoon": "clarinet",
    "saxophone": "clarinet",
    "horn": "trumpet",
    "trombone": "trumpet",
    "tuba": "trumpet",
}


def mime(
    names: Sequence[str],
    stems: Tensor,
    rate_hz: int,
    players: Sequence[Truth],
    tunes: Sequence[Sequence[Note]],
    manner: Manner,
) -> tuple[Video, list[Truth]]:
    """A picture of performers who move to the annotated notes, as hard as each note is loud.

    Args:
        names: One per stem. It fixes the performer's looks and manner.
        stems: `(sources, samples)`.
        rate_hz: Their rate.
        players: What is known about each.
        tunes: Each one's notes on the clock of the stems. If empty, its pitch track gives them.
        manner: Whether all are `bowed`, or each holds a `matching` instrument.

    Returns:
        The picture, and the players with their boxes. Those without motion capture get the
        rendered bow's.
    """
    duration_s, performers = stems.shape[-1] / rate_hz, []
    for name, stem, player, tune in zip(names, stems.numpy(), players, tunes, strict=True):
        if not tune and player.pitch is not None:
            tune = notes_of_pitch(player.pitch)
        notes = _as_played(tune, stem, rate_hz)
        instrument = _LOOKALIKES.get(player.label, player.label)
        if manner == "bowed" or instrument not in INSTRUMENTS:
            low = notes and np.median([note.midi for note in notes]) < _LOWEST_VIOLIN_MIDI
            instrument = "cello" if low else "violin"
        performers.append(Performer(instrument, duration_s, zlib.crc32(name.encode()), notes=notes))
    stage = Ensemble.arrange(performers, zlib.crc32("+".join(names).encode()))
    placed = [
        replace(player, box=box, motion=player.motion or performer.motion())
        for player, box, performer in zip(players, stage.boxes, performers, strict=True)
    ]
    return stage.video, placed


def notes_of_pitch(pitch: Series) -> list[Note]:
    """One note for each stretch of a pitch track that stays on a semitone."""
    times_s = pitch.times_s.numpy()
    if len(times_s) < 2:
        return []
    semitones = median_filter(hz_to_midi(pitch.values).numpy(), 11, mode="nearest").round()
    edges = [0, *(np.flatnonzero(np.diff(semitones)) + 1), len(times_s) - 1]
    notes = (Note(times_s[a], times_s[b] - times_s[a], semitones[a]) for a, b in pairwise(edges))
    return [note for note in notes if note.midi > 0 and note.duration_s >= _SHORTEST_NOTE_S]


def _as_played(tune: Sequence[Note], stem: np.ndarray, rate_hz: int) -> list[Note]:
    """The notes within the stem, each with its loudness against the loudest."""
    notes = []
    for note in tune:
        start_s = max(note.onset_s, 0)
        stop_s = min(note.onset_s + note.duration_s, len(stem) / rate_hz)
        if stop_s - start_s >= _SHORTEST_NOTE_S / 2:
            level = float(stem[round(start_s * rate_hz) : round(stop_s * rate_hz)].std())
            notes.append(Note(start_s, stop_s - start_s, note.midi, max(level, 1e-9)))
    loudest = max((note.strength for note in notes), default=1.0)
    return [note._replace(strength=note.strength / loudest) for note in notes]
