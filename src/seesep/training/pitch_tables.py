"""Regenerates the tables of the multi-pitch model from a General MIDI soundfont.

    python -m seesep.training.pitch_tables /usr/share/sounds/sf2/FluidR3_GM.sf2 -o tables.npz

It needs the `fluidsynth` program. Debian's `fluid-soundfont-gm` holds the soundfont that the
shipped tables were learned from.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import mido
import numpy as np
import torch
from torch import Tensor

from seesep.config import load_config
from seesep.errors import SeesepError
from seesep.pitch.learning import learn_tables
from seesep.pitch.scale import RATE_HZ
from seesep.training.soundfont import ALL_SOUND_OFF, TICKS_PER_S, render_midi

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
    """Render the notes, learn from them and save the tables."""
    window_samples = load_config("method", "pitch_streams")["pitch"]["window_samples"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("soundfont", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="an .npz file")
    parser.add_argument("--window-samples", type=int, choices=_WINDOWS, default=window_samples)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    try:
        waveforms, numbers = render_notes(args.soundfont, RANGES, args.seed)
        tables = learn_tables(
            waveforms, numbers, window_samples=args.window_samples, seed=args.seed
        )
        tables.save(args.output)
    except SeesepError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
