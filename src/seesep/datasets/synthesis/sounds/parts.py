"""What one player of a song plays: notes or strokes, for a soundfont or a sampler."""

import numpy as np

from seesep.datasets.synthesis.instrument import Instrument
from seesep.datasets.synthesis.note import MIDI_VELOCITIES, Note
from seesep.datasets.synthesis.sounds.effects import Rng, spread
from seesep.datasets.synthesis.sounds.songs import Song

CONTROL_STEP_S = 0.02


def melody(duration_s: float, song: Song, instrument: Instrument, rng: Rng) -> list[Note]:
    """A line in the song's key and beat, with chords under it if the instrument has voices."""
    (low, high), most = instrument.compass, instrument.voices
    beat_s = song.beat_s * rng.choice([0.5, 1, 1, 2] if 0.3 < song.beat_s < 0.5 else [1])
    key, legato = int(rng.integers(low, high + 1)), rng.uniform(0.7, 1.15)
    chords, strum_s, looseness_s = rng.random(), rng.uniform(0, 0.02), spread(rng, 0.005, 0.03)
    time_s, notes = song.start_s, list[Note]()
    while time_s < duration_s:
        length_s = beat_s * rng.choice([0.5, 1, 1, 1, 2, 3])
        key = song.next_note(time_s, key, low, high, rng)
        below = np.arange(key - 19, key)
        fitting = rng.permutation(below[np.isin(below % 12, song.chord(time_s))])
        voices = rng.integers(1, most + 1) if rng.random() < chords else 1
        onset_s = time_s + rng.uniform(-1, 1) * looseness_s
        for voice, pitch in enumerate([key, *fitting][:voices]):
            at_s = onset_s + voice * strum_s
            held_s = max(min(length_s * legato, time_s + length_s - looseness_s - at_s), 0.03)
            # A chord may ring on under the next, as a piano's or a guitar's does.
            ringing_s = beat_s * (most > 1 and legato > 1)
            notes.append(
                Note(at_s, held_s + ringing_s, int(pitch), rng.normal(88, 14) / MIDI_VELOCITIES)
            )
        time_s += length_s + beat_s * rng.integers(1, 3) * (rng.random() < 0.08)
    return [note for note in notes if note.onset_s < duration_s]


def expression(
    duration_s: float, notes: list[Note], song: Song, instrument: Instrument, rng: Rng
) -> tuple[np.ndarray, np.ndarray]:
    """The bend in semitones and the swell from -1 to 1, every `CONTROL_STEP_S`.

    Samples alone are steadier than any player.
    """
    times_s, onsets_s = (
        np.arange(0, duration_s, CONTROL_STEP_S),
        sorted(note.onset_s for note in notes),
    )
    since_s = times_s - np.array([0.0, *onsets_s])[np.searchsorted(onsets_s, times_s)]
    phase = np.cumsum(rng.normal(rng.uniform(4.5, 7), 1.5, len(times_s))) * CONTROL_STEP_S
    vibrato = spread(rng, 0.02, 0.6) * np.sin(2 * np.pi * phase) * np.minimum(since_s / 0.25, 1)
    bend = instrument.sustained * (vibrato - spread(rng, 0.02, 1.2) * np.exp(-since_s / 0.06))
    swell = np.sin(2 * np.pi * rng.uniform(0.2, 1.2) * times_s + rng.uniform(0, 6))
    return bend + song.tuning + rng.normal(0, 0.05), instrument.sustained * swell


def strokes(duration_s: float, song: Song, keys: np.ndarray, rng: Rng) -> list[Note]:
    """A pattern on the song's beat that repeats more or less. The first four keys sound most."""
    step_s = song.beat_s / rng.choice([2, 4] if song.beat_s > 0.4 else [1, 2])
    step_s = song.beat_s if len(keys) == 1 else step_s
    odds = rng.uniform(0.2, 1, len(keys)) * np.where(np.arange(len(keys)) < 4, 1, 0.2)
    odds *= min(rng.uniform(0.6, 1.6), 0.9 * len(keys)) / odds.sum()
    bar, freedom, notes = rng.random((8, len(keys))) < odds, rng.random(), list[Note]()
    for step, time_s in enumerate(np.arange(song.start_s, duration_s - 0.02, step_s)):
        struck = rng.random(len(keys)) < odds if rng.random() < freedom else bar[step % 8]
        notes += [
            Note(
                time_s + rng.uniform(0, 0.02),
                0.9 * step_s,
                int(key),
                rng.normal(92, 20) / MIDI_VELOCITIES,
            )
            for key in keys[struck]
        ]
    return notes
