"""Notes within a pitch stream, and the clean-up of streams that is based on them."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seesep.pitch.scale import HOP_S, QUARTER_TONE
from seesep.pitch.streaming import must_links


@dataclass(frozen=True)
class Note:
    """Frames ``start`` to ``stop`` (exclusive) of one stream, and their mean pitch."""

    start: int
    stop: int
    midi: float


def find_notes(midi: NDArray[np.float32], *, gap_s: float = 0.0) -> list[Note]:
    """Split one stream ``(frames,)`` into chains of must-links.

    Args:
        midi: Pitch by frame, 0 for none.
        gap_s: Chains less than this and a quarter tone apart are one note, whatever lies between.
    """
    linked = np.pad(must_links(midi), 1)
    starts = np.flatnonzero((midi > 0) & ~linked[:-1]).tolist()
    stops = (np.flatnonzero((midi > 0) & ~linked[1:]) + 1).tolist()
    notes: list[Note] = []
    for start, stop in zip(starts, stops, strict=True):
        note = Note(start, stop, float(midi[start:stop].mean()))
        for index in range(len(notes) - 1, -1, -1):
            earlier = notes[index]
            if start - earlier.stop >= round(gap_s / HOP_S):
                break
            if abs(earlier.midi - note.midi) < QUARTER_TONE:
                lengths = [earlier.stop - earlier.start, stop - start]
                mean = float(np.average([earlier.midi, note.midi], weights=lengths))
                note = Note(earlier.start, stop, mean)
                del notes[index:]
                break
        notes.append(note)
    return notes


def clean_streams(midi: Tensor, *, gap_s: float, shortest_note_s: float) -> Tensor:
    """Fill short gaps within the notes of each stream, then drop short notes.

    Args:
        midi: ``(streams, frames)``, 0 for none.
        gap_s: See :func:`find_notes`. A gap is filled with the note's mean pitch.
        shortest_note_s: Shorter notes are dropped.
    """
    streams = midi.cpu().numpy()
    cleaned = np.zeros_like(streams)
    for stream, clean in zip(streams, cleaned, strict=True):
        for note in find_notes(stream, gap_s=gap_s):
            if note.stop - note.start >= round(shortest_note_s / HOP_S):
                own = stream[note.start : note.stop]
                # Vibrato and slides keep their course; gaps and intruders take the mean.
                clean[note.start : note.stop] = np.where(
                    np.abs(own - note.midi) < 1, own, note.midi
                )
    return torch.from_numpy(cleaned).to(midi.device)
