"""What a source's label says about its notes."""

from typing import NamedTuple


class MidiProgram(NamedTuple):
    """Its program in General MIDI, from 0, and its lowest and highest usual MIDI numbers."""

    program: int
    lowest: int = 0
    highest: int = 127


# A picture does not tell a violin from a viola, or a cello from a double bass, so these are wide.
INSTRUMENTS = {
    "violin": MidiProgram(40, 48, 100),
    "cello": MidiProgram(42, 28, 81),
    "bowed strings": MidiProgram(48),
    "guitar": MidiProgram(24, 28, 86),
    "banjo": MidiProgram(105, 40, 86),
    "harp": MidiProgram(46),
    "plucked strings": MidiProgram(24),
    "piano": MidiProgram(0),
    "flute": MidiProgram(73, 59, 100),
    "oboe": MidiProgram(68, 50, 93),
    "bassoon": MidiProgram(70, 34, 76),
    "saxophone": MidiProgram(65, 36, 88),
    "woodwind": MidiProgram(71),
    "trumpet": MidiProgram(56, 52, 87),
    "trombone": MidiProgram(57, 34, 75),
    "horn": MidiProgram(60, 28, 79),
    "brass": MidiProgram(61),
    "accordion": MidiProgram(21),
    "harmonica": MidiProgram(22, 48, 100),
    "free reed": MidiProgram(21),
    "marimba": MidiProgram(12, 36, 108),
    "steel drum": MidiProgram(114, 45, 91),
    "mallets": MidiProgram(12),
    "voice": MidiProgram(53, 38, 86),
}
UNKNOWN = MidiProgram(0)


def instrument(label: str | None) -> MidiProgram:
    """A piano with no limits if the label is not of a pitched instrument."""
    return INSTRUMENTS.get(label or "", UNKNOWN)
