"""Notes within pitch streams: the clean-up after streaming, and notes on the semitone scale."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from torch import Tensor

from seesep.pitch.scale import HOP_S, QUARTER_TONE
from seesep.pitch.streaming import must_links

_VIBRATO_FRAMES = 17  # about one cycle
_PASSING_FRAMES = 5  # a slide spends no longer on a semitone


class StreamNote(NamedTuple):
    """Frames ``start`` to ``stop`` (exclusive) of one stream, and their pitch."""

    start: int
    stop: int
    midi: float


def clean_streams(midi: Tensor, *, gap_s: float, shortest_note_s: float) -> Tensor:
    """Join the broken notes of each stream, then drop short ones (Duan, Han and Pardo 2014).

    A note is a chain of must-links.

    Args:
        midi: ``(streams, frames)``, 0 for none.
        gap_s: Notes less than this and a quarter tone apart become one. The gap, whatever it
            held, takes the average of their mean pitches.
        shortest_note_s: Shorter notes are then dropped.
    """
    streams = midi.cpu().numpy().copy()
    for stream in streams:
        for note in _join_notes(stream, round(gap_s / HOP_S)):
            if note.stop - note.start < round(shortest_note_s / HOP_S):
                stream[note.start : note.stop] = 0
    return torch.from_numpy(streams).to(midi.device)


def semitone_notes(midi: Tensor) -> list[StreamNote]:
    """One stream ``(frames,)`` as a keyboard would play it, without vibrato and slides."""
    keys = np.round(median_filter(midi.cpu().numpy(), _VIBRATO_FRAMES, mode="nearest"))
    edges = np.flatnonzero(np.diff(keys, prepend=0, append=0)).tolist()
    notes = [StreamNote(start, stop, float(keys[start])) for start, stop in pairwise(edges)]
    return [note for note in notes if note.midi and note.stop - note.start > _PASSING_FRAMES]


def _join_notes(stream: NDArray[np.float32], gap_frames: int) -> list[StreamNote]:
    """The notes of a stream, whose gaps are filled in place."""
    linked = np.pad(must_links(stream), 1)
    starts = np.flatnonzero((stream > 0) & ~linked[:-1]).tolist()
    stops = (np.flatnonzero((stream > 0) & ~linked[1:]) + 1).tolist()
    notes: list[StreamNote] = []
    for start, stop in zip(starts, stops, strict=True):
        pitch = float(stream[start:stop].mean())
        for index in reversed(range(len(notes))):
            earlier = notes[index]
            if start - earlier.stop >= gap_frames:
                break
            if abs(earlier.midi - pitch) < QUARTER_TONE:
                stream[earlier.stop : start] = (earlier.midi + pitch) / 2
                start, pitch = earlier.start, float(stream[earlier.start : stop].mean())
                del notes[index:]
                break
        notes.append(StreamNote(start, stop, pitch))
    return notes
