"""What a source's label says about its notes."""

from typing import NamedTuple


class Instrument(NamedTuple):
    """Its program in General MIDI, from 0, and its lowest and highest usual MIDI numbers."""

    program: int
    lowest: int = 0
    highest: int = 127


# A picture does not tell a violin from a viola, or a cello from a double bass, so these are wide.
INSTRUMENTS = {
    "violin": Instrument(40, 48, 100),
    "cello": Instrument(42, 28, 81),
    "bowed strings": Instrument(48),
    "guitar": Instrument(24, 28, 86),
    "banjo": Instrument(105, 40, 86),
    "harp": Instrument(46),
    "plucked strings": Instrument(24),
    "piano": Instrument(0),
    "flute": Instrument(73, 59, 100),
    "oboe": Instrument(68, 50, 93),
    "bassoon": Instrument(70, 34, 76),
    "saxophone": Instrument(65, 36, 88),
    "woodwind": Instrument(71),
    "trumpet": Instrument(56, 52, 87),
    "trombone": Instrument(57, 34, 75),
    "horn": Instrument(60, 28, 79),
    "brass": Instrument(61),
    "accordion": Instrument(21),
    "harmonica": Instrument(22, 48, 100),
    "free reed": Instrument(21),
    "marimba": Instrument(12, 36, 108),
    "steel drum": Instrument(114, 45, 91),
    "mallets": Instrument(12),
    "voice": Instrument(53, 38, 86),
}
UNKNOWN = Instrument(0)


def instrument(label: str | None) -> Instrument:
    """A piano with no limits if the label is not of a pitched instrument."""
    return INSTRUMENTS.get(label or "", UNKNOWN)
