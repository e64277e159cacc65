"""Music from a General MIDI soundfont, one player per sound."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import mido
import numpy as np

from seesep.training.ear.effects import RATE_HZ, Rng, spread
from seesep.training.ear.songs import Song
from seesep.training.soundfont import ALL_SOUND_OFF, TICKS_PER_S, render_midi

Event = tuple[float, mido.Message]
_GAP_S, _DRUM_CHANNEL = 0.5, 9
# First and last General MIDI program, lowest and highest note, most notes at once, how often.
_FAMILIES = (
    (0, 7, 40, 84, 4, 2.0),  # keyboards
    (8, 15, 60, 92, 2, 1.0),  # bars and bells
    (19, 23, 48, 80, 3, 1.0),  # organs and accordions
    (24, 31, 42, 72, 5, 2.5),  # guitars
    (32, 37, 28, 52, 1, 1.5),  # plucked basses
    (40, 41, 55, 88, 1, 2.0),  # violin and viola
    (42, 43, 30, 64, 1, 1.5),  # cello and double bass
    (45, 47, 40, 76, 2, 0.5),  # pizzicato, harp and timpani
    (52, 54, 48, 76, 1, 0.7),  # voices
    (56, 60, 40, 80, 1, 2.0),  # brass
    (64, 71, 44, 82, 1, 2.5),  # reeds
    (72, 79, 62, 93, 1, 1.5),  # pipes
    (104, 111, 50, 84, 1, 1.5),  # sitar to shehnai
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
) -> Iterator[np.ndarray]:
    """A performance `(samples,)` of each part: a `melody` or `percussion`, and its song."""
    duration_s, events = samples / RATE_HZ, []
    for index, (kind, song) in enumerate(parts):
        own = list({"melody": _melody, "percussion": _percussion}[kind](duration_s, song, rng))
        own = [event for event in own if event[0] < duration_s or event[1].type == "note_off"]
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
    for index in range(len(parts)):
        first = round(index * (duration_s + _GAP_S) * RATE_HZ)
        yield audio.read(first, first + samples).mean(0).numpy()


def _note(
    at_s: float, length_s: float, note: int, velocity: float, channel: int = 0
) -> list[Event]:
    shared = {"note": int(np.clip(note, 21, 108)), "channel": channel}
    on = mido.Message("note_on", velocity=int(np.clip(velocity, 25, 127)), **shared)
    return [(at_s, on), (at_s + length_s, mido.Message("note_off", **shared))]


def _melody(duration_s: float, song: Song, rng: Rng) -> Iterator[Event]:
    often = np.array([family[-1] for family in _FAMILIES])
    first, last, low, high, most, _ = _FAMILIES[rng.choice(len(often), p=often / often.sum())]
    yield 0.0, mido.Message("program_change", program=int(rng.integers(first, last + 1)))
    beat_s = song.beat_s * rng.choice([0.5, 1, 1, 2] if 0.3 < song.beat_s < 0.5 else [1])
    note, legato = int(rng.integers(low, high)), rng.uniform(0.7, 1.15)
    chords, strum_s, looseness_s = rng.random(), rng.uniform(0, 0.02), spread(rng, 0.005, 0.03)
    time_s, onsets_s = song.start_s, list[float]()
    while time_s < duration_s:
        length_s = beat_s * rng.choice([0.5, 1, 1, 1, 2, 3])
        note = song.next_note(time_s, note, low, high, rng)
        below = np.arange(note - 19, note)
        fitting = rng.permutation(below[np.isin(below % 12, song.chord(time_s))])
        voices = rng.integers(1, most + 1) if rng.random() < chords else 1
        onsets_s.append(time_s + rng.uniform(-1, 1) * looseness_s)
        for voice, key in enumerate([note, *fitting][:voices]):
            at_s = onsets_s[-1] + voice * strum_s
            held_s = min(length_s * legato, time_s + length_s - looseness_s - at_s)
            # A chord may ring on under the next, as a piano's or a guitar's does.
            ringing_s = beat_s * (most > 1 and legato > 1)
            yield from _note(at_s, max(held_s, 0.03) + ringing_s, key, rng.normal(88, 14))
        time_s += length_s + beat_s * rng.integers(1, 3) * (rng.random() < 0.08)
    # Players who hold a note also bend it and swell; samples alone are too steady.
    times_s, alive = np.arange(0, duration_s, 0.02), most == 1 and first != 32
    since_s = times_s - np.array([0.0, *onsets_s])[np.searchsorted(onsets_s, times_s)]
    vibrato = (
        spread(rng, 0.02, 0.6)
        * np.sin(2 * np.pi * rng.uniform(4.5, 7) * times_s)
        * np.minimum(since_s / 0.25, 1)
    )
    bend = alive * (vibrato - spread(rng, 0.02, 1.2) * np.exp(-since_s / 0.06))
    bend += song.tuning + rng.normal(0, 0.05)
    swell = 105 + 20 * alive * np.sin(
        2 * np.pi * rng.uniform(0.2, 1.2) * times_s + rng.uniform(0, 6)
    )
    for at_s, semitones, level in zip(times_s, bend.clip(-1.99, 1.99), swell, strict=True):
        yield at_s, mido.Message("pitchwheel", skip_checks=True, pitch=int(semitones * 4096))
        yield at_s, mido.Message("control_change", skip_checks=True, control=11, value=int(level))


def _percussion(duration_s: float, song: Song, rng: Rng) -> Iterator[Event]:
    style, channel = rng.random(), _DRUM_CHANNEL
    step_s = song.beat_s / rng.choice([2, 4] if song.beat_s > 0.4 else [1, 2])
    program, keys = (
        rng.choice(_KITS),
        np.array(_DRUM_SETS[rng.choice(7, p=[0.25, 0.2, 0.15, 0.1, 0.1, 0.1, 0.1])]),
    )
    if style > 0.7:
        keys, step_s = rng.integers(27, 88, 1), song.beat_s
    if style > 0.87:
        program, keys, channel = (
            rng.choice(_EFFECT_PROGRAMS),
            rng.integers(45, 75) + np.arange(3),
            0,
        )
    yield 0.0, mido.Message("program_change", channel=channel, program=int(program))
    chances = rng.uniform(0.2, 1, len(keys)) * np.where(np.arange(len(keys)) < 4, 1, 0.2)
    chances *= min(rng.uniform(0.6, 1.6), 0.9 * len(keys)) / chances.sum()
    bar, freedom = rng.random((8, len(keys))) < chances, rng.random()
    for step, time_s in enumerate(np.arange(song.start_s, duration_s, step_s)):
        struck = rng.random(len(keys)) < chances if rng.random() < freedom else bar[step % 8]
        for key in keys[struck]:
            yield from _note(
                time_s + rng.uniform(0, 0.02), 0.9 * step_s, key, rng.normal(92, 20), channel
            )
