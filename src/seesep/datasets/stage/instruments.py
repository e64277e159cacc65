"""The classes of the stage: how each is played, sounds and is coloured."""
# ruff: noqa: E501 (one row of the table per instrument)

from dataclasses import dataclass
from typing import Literal

Family = Literal["bowed", "plucked", "blown", "struck", "noisy"]


@dataclass(frozen=True)
class Instrument:
    """One class of performer.

    Attributes:
        family: How it is played.
        midi: Its lowest and highest note; None if it has no pitch.
        colour: RGB of its body.
        slope: Partial h has the amplitude h ** -slope, before the resonances.
        even: The gain of even partials.
        resonances: The centre in Hz, width in octaves and gain in dB of each body resonance.
        vibrato: Its depth in semitones.
        breath: Noise against the tone.
        decay_s: The time constant of a note left to ring; None for a sustained sound.
        modes: Partial frequencies over the fundamental, where they are not harmonic.
    """

    family: Family
    midi: tuple[int, int] | None
    colour: tuple[int, int, int]
    slope: float = 1.0
    even: float = 1.0
    resonances: tuple[tuple[float, float, float], ...] = ()
    vibrato: float = 0.0
    breath: float = 0.0
    decay_s: float | None = None
    modes: tuple[float, ...] = ()

    @property
    def harmonic(self) -> bool:
        return self.midi is not None and not self.modes


# fmt: off
INSTRUMENTS = {
    "violin": Instrument("bowed", (57, 84), (205, 95, 25), 0.9, 1.0, ((480, 0.3, 5), (2800, 0.45, 9)), 0.25, 0.02),
    "cello": Instrument("bowed", (36, 60), (125, 35, 25), 1.0, 1.0, ((210, 0.4, 6), (1400, 0.4, 5)), 0.18, 0.02),
    "guitar": Instrument("plucked", (43, 69), (235, 190, 110), 1.3, 0.8, ((200, 0.5, 5),), 0.0, 0.03, 0.55),
    "banjo": Instrument("plucked", (53, 77), (240, 235, 220), 0.5, 1.0, ((1700, 0.5, 8),), 0.0, 0.08, 0.22),
    "flute": Instrument("blown", (67, 91), (205, 220, 235), 2.4, 0.9, (), 0.12, 0.06),
    "clarinet": Instrument("blown", (50, 74), (25, 25, 35), 1.1, 0.1, ((1500, 0.5, 4),), 0.02, 0.015),
    "trumpet": Instrument("blown", (55, 79), (245, 205, 30), 0.7, 1.0, ((1300, 0.7, 15), (6500, 0.6, -12)), 0.05, 0.01),
    "xylophone": Instrument("struck", (67, 93), (170, 60, 130), 0.9, 1.0, (), 0.0, 0.1, 0.16, (1, 3.0, 6.2, 9.9)),
    "drum": Instrument("struck", None, (30, 90, 215), 0.6, 1.0, ((900, 1.2, 8),), 0.0, 0.9, 0.13, (1, 1.59, 2.14, 2.3, 2.65, 2.92)),
    "shaker": Instrument("noisy", None, (40, 195, 80), resonances=((5200, 0.5, 30),), breath=1.0),
}
# fmt: on
