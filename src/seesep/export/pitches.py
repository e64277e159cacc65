"""Pitch streams as a table, a MIDI file and a piano roll."""

from collections.abc import Iterator
from pathlib import Path

import mido
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator
from torch import Tensor

from seesep.export.pictures import source_colour
from seesep.export.tables import write_csv
from seesep.media.text import printable
from seesep.methods.pitch_streams import Transcription
from seesep.pitch.instruments import instrument
from seesep.pitch.notes import semitone_notes
from seesep.pitch.scale import HOP_S, hz_to_midi
from seesep.runtime.atomic import atomic_path

PITCH_FILES = ("pitches.csv", "pitches.mid", "pitches.png")

_BEAT_S = 0.5  # MIDI's default tempo; a tick is then one frame
_VELOCITY = 80
_CHANNELS = [channel for channel in range(16) if channel != 9]  # 9 plays drums
_NOTE_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")


def write_pitches(found: Transcription, folder: Path, title: str) -> None:
    """Write the three `PITCH_FILES`. Sources count from 1, and time from the scene's start."""
    table, score, picture = (folder / name for name in PITCH_FILES)
    write_csv(table, ("time_s", "source", "f0_hz"), _rows(found.voices_hz()))
    with atomic_path(score) as partial:
        _midi_file(found).save(partial)
    with atomic_path(picture) as partial:
        _piano_roll(found, title).savefig(partial, dpi=110)


def _rows(voices_hz: Tensor) -> Iterator[tuple[float, int, float]]:
    for frame, sources in enumerate(voices_hz.permute(2, 0, 1).numpy()):
        for source, pitches in enumerate(sources.tolist(), 1):
            yield from ((round(frame * HOP_S, 2), source, round(one, 2)) for one in pitches if one)


def _name(found: Transcription, index: int) -> str:
    label = found.label(index)
    return f"source {index + 1}" + (f" ({label})" if label else "")


def _midi_file(found: Transcription) -> mido.MidiFile:
    file = mido.MidiFile(ticks_per_beat=round(_BEAT_S / HOP_S))
    for index, voices in enumerate(hz_to_midi(found.voices_hz())):
        track, now, channel = (
            file.add_track(_name(found, index)),
            0,
            _CHANNELS[index % len(_CHANNELS)],
        )
        program = instrument(found.label(index)).program
        track.append(mido.Message("program_change", channel=channel, program=program))
        notes = [note for voice in voices for note in semitone_notes(voice)]
        # At one time, a note ends before the next begins.
        events = [(one.stop, "note_off", one.midi) for one in notes] + [
            (one.start, "note_on", one.midi) for one in notes
        ]
        for frame, kind, key in sorted(events):
            track.append(
                mido.Message(
                    kind, note=int(key), channel=channel, velocity=_VELOCITY, time=frame - now
                )
            )
            now = frame
    if not file.tracks:
        file.add_track()  # players refuse a file with none
    return file


def _piano_roll(found: Transcription, title: str) -> Figure:
    sources, frames = found.f0_hz.shape
    lanes_in = 0.3 * max(sources, 1)
    width_in = float(np.clip(frames * HOP_S / 3, 10, 40))
    figure = Figure(figsize=(width_in, 5.5 + lanes_in), layout="constrained")
    roll, lanes = figure.subplots(2, sharex=True, height_ratios=(4.5, lanes_in))
    midi, times_s = hz_to_midi(found.voices_hz()).numpy(), np.arange(frames) * HOP_S
    for index, (stream, playing) in enumerate(zip(midi, found.playing.numpy(), strict=True)):
        colour, sounding = source_colour(index), stream > 0
        roll.plot(
            times_s[sounding.nonzero()[1]], stream[sounding], "s", color=colour, markersize=3, mew=0
        )
        edges_s = np.flatnonzero(np.diff(playing, prepend=False, append=False)) * HOP_S
        spans = [(start_s, stop_s - start_s) for start_s, stop_s in edges_s.reshape(-1, 2)]
        lanes.broken_barh(spans, (index - 0.35, 0.7), color=colour)
    _label_keys(roll, midi[midi > 0])
    roll.set_title(printable(title), loc="left", parse_math=False)
    lanes.set_yticks(range(sources), [_name(found, index) for index in range(sources)])
    lanes.set_title("playing", loc="left", fontsize=10)
    lanes.set(xlabel="seconds", xlim=(0, frames * HOP_S), ylim=(max(sources, 1) - 0.5, -0.5))
    return figure


def _label_keys(roll: Axes, midi: np.ndarray) -> None:
    low, high = (int(midi.min()) - 3, int(midi.max()) + 4) if midi.size else (48, 84)
    for key in range(low, high + 1):
        if "#" in _NOTE_NAMES[key % 12]:
            roll.axhspan(key - 0.5, key + 0.5, color="0.95", zorder=0, linewidth=0)
    roll.set_ylim(low, high)
    roll.yaxis.set_major_locator(MultipleLocator(12 if high - low > 24 else 2))
    roll.yaxis.set_major_formatter(
        lambda key, _: f"{_NOTE_NAMES[int(key) % 12]}{int(key) // 12 - 1}"
    )
