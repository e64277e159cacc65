"""Learns the tables of the multi-pitch model from recorded notes, a soundfont, or both.

    python -m seesep.training.pitch_tables [SOUNDFONT] [--notes FOLDER...] -o tables.npz

A soundfont needs the `fluidsynth` program. A recorded note has its MIDI number in its name, as in
`flute_m69_a.wav`.
"""

import argparse
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import mido
import numpy as np
import torch
from torch import Tensor

from seesep.datasets.folder import video_files
from seesep.datasets.synthesis.sounds.soundfont import ALL_SOUND_OFF, TICKS_PER_S, render_midi
from seesep.errors import InputError, SeesepError
from seesep.media import read_audio
from seesep.media.suffixes import MEDIA_SUFFIXES
from seesep.pitch.learning import learn_tables
from seesep.pitch.scale import RATE_HZ

# General MIDI programs of bowed and wind instruments, with their lowest and highest notes.
RANGES = {
    40: (55, 96),  # violin
    41: (48, 84),  # viola
    42: (36, 76),  # cello
    43: (28, 60),  # double bass
    56: (54, 84),  # trumpet
    57: (40, 72),  # trombone
    58: (28, 58),  # tuba
    60: (41, 77),  # horn
    64: (56, 87),  # soprano saxophone
    65: (49, 80),  # alto saxophone
    66: (44, 75),  # tenor saxophone
    67: (36, 68),  # baritone saxophone
    68: (58, 91),  # oboe
    69: (52, 81),  # cor anglais
    70: (34, 72),  # bassoon
    71: (50, 91),  # clarinet
    73: (60, 96),  # flute
}
_SLOT_S, _HELD_S = 1.5, 0.6
_ATTACK_SAMPLES, _STEADY_SAMPLES = 8192, RATE_HZ // 4
_WINDOWS = (512, 1024, 2048, 4096, 8192)  # a longer one does not fit in the steady part
_REVERB_SEND = 91
_NUMBER, _LOWEST, _HIGHEST = re.compile(r"_m(\d+)[_.]"), 28, 96


def render_notes(
    soundfont: Path, ranges: Mapping[int, tuple[int, int]], seed: int
) -> tuple[Tensor, list[int]]:
    """The steady part ``(notes, samples)`` of every note in `ranges`, and its MIDI number.

    Each note has its own loudness and amount of reverberation.
    """
    notes = [(program, n) for program, (low, high) in ranges.items() for n in range(low, high + 1)]
    audio = render_midi(soundfont, _score(notes, np.random.default_rng(seed)), RATE_HZ)
    starts_s = np.arange(len(notes)) * _SLOT_S + _ATTACK_SAMPLES / RATE_HZ
    steady = [audio.mono(RATE_HZ, at_s, at_s + _STEADY_SAMPLES / RATE_HZ) for at_s in starts_s]
    return torch.stack(steady), [number for _, number in notes]


def recorded_notes(folders: Sequence[Path]) -> tuple[Tensor, list[int]]:
    """The same for recorded notes. A long one gives a second part, from half a second later."""
    parts, numbers = list[Tensor](), list[int]()
    for folder in folders:
        named = [(path, _NUMBER.search(path.name)) for path in video_files(folder, MEDIA_SUFFIXES)]
        if not any(number for _, number in named):
            raise InputError(f"{folder}: has no sound file with a name like flute_m69_a.wav")
        for path, number in named:
            if number and _LOWEST <= int(number[1]) <= _HIGHEST:
                sound = read_audio(path).mono(RATE_HZ)
                start = (
                    int((sound.abs() > 0.1 * sound.abs().max()).byte().argmax()) + _ATTACK_SAMPLES
                )
                cuts = (sound[at : at + _STEADY_SAMPLES] for at in (start, start + RATE_HZ // 2))
                own = [
                    one
                    for one in cuts
                    if len(one) == _STEADY_SAMPLES and one.std() > 0.2 * sound.std()
                ]
                parts, numbers = parts + own, numbers + [int(number[1])] * len(own)
    return torch.stack(parts) if parts else torch.zeros(0, _STEADY_SAMPLES), numbers


def _score(notes: list[tuple[int, int]], generator: np.random.Generator) -> mido.MidiFile:
    track, held, wait = mido.MidiTrack(), round(_HELD_S * TICKS_PER_S), 0
    for program, number in notes:
        reverb, velocity = generator.integers((0, 70), (60, 121)).tolist()
        track += [
            mido.Message("program_change", program=program, time=wait),
            mido.Message("control_change", control=_REVERB_SEND, value=reverb),
            mido.Message("note_on", note=number, velocity=velocity),
            mido.Message("control_change", control=ALL_SOUND_OFF, time=held),
        ]
        wait = round(_SLOT_S * TICKS_PER_S) - held
    return mido.MidiFile(tracks=[track])


def main(arguments: list[str] | None = None) -> None:
    """Gather the notes, learn from them and save the tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("soundfont", type=Path, nargs="?")
    parser.add_argument("--notes", type=Path, nargs="+", default=[], metavar="FOLDER")
    parser.add_argument("-o", "--output", type=Path, required=True, help="an .npz file")
    parser.add_argument("--window-samples", type=int, choices=_WINDOWS, default=4096)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    if not (args.soundfont or args.notes):
        parser.error("give a soundfont, or --notes, or both")
    try:
        waveforms, numbers = recorded_notes(args.notes)
        if args.soundfont:
            rendered, more = render_notes(args.soundfont, RANGES, args.seed)
            waveforms, numbers = torch.cat([waveforms, rendered]), numbers + more
        tables = learn_tables(
            waveforms, numbers, window_samples=args.window_samples, seed=args.seed
        )
        tables.save(args.output)
    except SeesepError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
