"""Music from a General MIDI soundfont, one player per sound."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import mido
import numpy as np

from seesep.datasets.synthesis.instrument import Instrument
from seesep.datasets.synthesis.note import MIDI_VELOCITIES, Note
from seesep.datasets.synthesis.sounds.effects import RATE_HZ, Rng
from seesep.datasets.synthesis.sounds.parts import CONTROL_STEP_S, expression, melody, strokes
from seesep.datasets.synthesis.sounds.songs import Song
from seesep.datasets.synthesis.sounds.soundfont import ALL_SOUND_OFF, TICKS_PER_S, render_midi

Event = tuple[float, mido.Message]
_GAP_S, _DRUM_CHANNEL = 0.5, 9
# The class, General MIDI's programs, what they can play, and how often they are drawn.
_FAMILIES = (
    ("piano", range(0, 6), Instrument((40, 84), 4, False), 1.7),
    ("mallets", range(8, 15), Instrument((60, 92), 2, False), 1.0),
    (None, range(16, 20), Instrument((48, 80), 3, False), 0.3),  # organs
    ("free_reed", range(20, 24), Instrument((48, 84), 4, False), 1.2),
    ("plucked", range(24, 31), Instrument((42, 76), 5, False), 2.5),  # guitars
    ("plucked", range(32, 38), Instrument((28, 52), 1, False), 1.2),  # basses
    ("bowed", (40, 41, 110), Instrument((55, 88), 1, True), 1.6),
    ("bowed", (42, 43), Instrument((30, 67), 1, True), 1.6),
    ("plucked", (6, 15, 45, 46, 104, 105, 106, 107), Instrument((45, 80), 2, False), 1.0),
    ("voice", range(52, 55), Instrument((48, 76), 1, True), 0.5),
    ("brass", (56, 56, 59), Instrument((54, 84), 1, True), 1.1),
    ("brass", (57, 58, 60), Instrument((36, 70), 1, True), 1.0),
    ("woodwind", (*range(64, 72), 109, 111), Instrument((44, 82), 1, True), 2.5),  # reeds
    ("woodwind", (73, 73, *range(72, 80)), Instrument((60, 93), 1, True), 1.8),  # pipes
)
_KITS = (0, 1, 2, 3, 8, 9, 16, 17, 24, 25, 32, 33, 40, 48)
_DRUM_SETS = (
    (36, 38, 42, 42, 46, 49, 45, 47, 50),
    (35, 40, 51, 51, 44, 57, 41, 43, 48),
    (60, 61, 62, 63, 64),
    (62, 63, 64),
    (38, 38, 40, 37),
    (41, 43, 45, 47, 48, 50),
    (65, 66, 56),
)
_EFFECT_PROGRAMS = (112, 113, 114, 115, 116, 117, 118, 120, 121, 122, 123, 124, 125, 126, 127)


def soundfont_players(
    soundfont: Path, parts: Sequence[tuple[str, Song]], samples: int, rng: Rng
) -> Iterator[tuple[np.ndarray, str | None]]:
    """The sound `(samples,)` and class of each part: a `melody` or `percussion`, and its song."""
    duration_s, events, classes = samples / RATE_HZ, [], []
    for index, (kind, song) in enumerate(parts):
        name, own = (_melody if kind == "melody" else _percussion)(duration_s, song, rng)
        classes.append(name)
        own += [
            (duration_s, mido.Message("control_change", channel=c, control=ALL_SOUND_OFF))
            for c in (0, _DRUM_CHANNEL)
        ]
        events += [
            (index * (duration_s + _GAP_S) + min(at_s, duration_s), message)
            for at_s, message in own
        ]
    track, last = mido.MidiTrack(), 0
    for at_s, message in sorted(events, key=lambda event: event[0]):
        tick = round(at_s * TICKS_PER_S)
        track.append(message.copy(skip_checks=True, time=tick - last))
        last = tick
    audio = render_midi(soundfont, mido.MidiFile(tracks=[track]), RATE_HZ, reverb=False)
    for index, name in enumerate(classes):
        first = round(index * (duration_s + _GAP_S) * RATE_HZ)
        yield audio.read(first, first + samples).mean(0).numpy(), name


def _played(program: int, notes: Sequence[Note], channel: int = 0) -> list[Event]:
    events = [(0.0, mido.Message("program_change", channel=channel, program=int(program)))]
    for start_s, length_s, midi, strength in notes:
        shared = {"note": min(max(int(midi), 21), 108), "channel": channel}
        velocity = strength * MIDI_VELOCITIES
        on = mido.Message("note_on", velocity=int(min(max(velocity, 25), 127)), **shared)
        events += [(start_s, on), (start_s + length_s, mido.Message("note_off", **shared))]
    return events


def _melody(duration_s: float, song: Song, rng: Rng) -> tuple[str | None, list[Event]]:
    often = np.array([family[-1] for family in _FAMILIES])
    name, programs, instrument, _ = _FAMILIES[rng.choice(len(often), p=often / often.sum())]
    notes = melody(duration_s, song, instrument, rng)
    events = _played(rng.choice(programs), notes)
    bend, swell = expression(duration_s, notes, song, instrument, rng)
    for step in range(len(bend) if instrument.sustained else 1):
        pitch, level = int(4096 * min(max(bend[step], -1.99), 1.99)), int(105 + 20 * swell[step])
        messages = (
            mido.Message("pitchwheel", skip_checks=True, pitch=pitch),
            mido.Message("control_change", skip_checks=True, control=11, value=level),
        )
        events += [(step * CONTROL_STEP_S, message) for message in messages]
    return name, events


def _percussion(duration_s: float, song: Song, rng: Rng) -> tuple[str | None, list[Event]]:
    style = rng.random()
    if style > 0.87:
        notes = strokes(duration_s, song, rng.integers(45, 75) + np.arange(3), rng)
        return None, _played(rng.choice(_EFFECT_PROGRAMS), notes)
    keys = np.array(_DRUM_SETS[rng.choice(7, p=[0.25, 0.2, 0.15, 0.1, 0.1, 0.1, 0.1])])
    notes = strokes(duration_s, song, rng.integers(27, 88, 1) if style > 0.7 else keys, rng)
    return "drums", _played(rng.choice(_KITS), notes, _DRUM_CHANNEL)
