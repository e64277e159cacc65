"""The classes of the stage: how each is played, sounds and is coloured."""
# ruff: noqa: E501 (one row of the table per instrument)

from dataclasses import dataclass
from typing import Literal

from seesep.datasets.synthesis.instrument import Instrument

Family = Literal["bowed", "plucked", "blown", "struck", "noisy"]


@dataclass(frozen=True, kw_only=True)
class StageInstrument(Instrument):
    """One class of performer.

    Attributes:
        family: How it is played.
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
    "violin": StageInstrument((57, 84), family="bowed", colour=(205, 95, 25), slope=0.9, resonances=((480, 0.3, 5), (2800, 0.45, 9)), vibrato=0.25, breath=0.02),
    "cello": StageInstrument((36, 60), family="bowed", colour=(125, 35, 25), slope=1.0, resonances=((210, 0.4, 6), (1400, 0.4, 5)), vibrato=0.18, breath=0.02),
    "guitar": StageInstrument((43, 69), family="plucked", colour=(235, 190, 110), slope=1.3, even=0.8, resonances=((200, 0.5, 5),), breath=0.03, decay_s=0.55, sustained=False),
    "banjo": StageInstrument((53, 77), family="plucked", colour=(240, 235, 220), slope=0.5, resonances=((1700, 0.5, 8),), breath=0.08, decay_s=0.22, sustained=False),
    "flute": StageInstrument((67, 91), family="blown", colour=(205, 220, 235), slope=2.4, even=0.9, vibrato=0.12, breath=0.06),
    "clarinet": StageInstrument((50, 74), family="blown", colour=(25, 25, 35), slope=1.1, even=0.1, resonances=((1500, 0.5, 4),), vibrato=0.02, breath=0.015),
    "trumpet": StageInstrument((55, 79), family="blown", colour=(245, 205, 30), slope=0.7, resonances=((1300, 0.7, 15), (6500, 0.6, -12)), vibrato=0.05, breath=0.01),
    "xylophone": StageInstrument((67, 93), family="struck", colour=(170, 60, 130), slope=0.9, breath=0.1, decay_s=0.16, modes=(1, 3.0, 6.2, 9.9), sustained=False),
    "drum": StageInstrument(None, family="struck", colour=(30, 90, 215), slope=0.6, resonances=((900, 1.2, 8),), breath=0.9, decay_s=0.13, modes=(1, 1.59, 2.14, 2.3, 2.65, 2.92), sustained=False),
    "shaker": StageInstrument(None, family="noisy", colour=(40, 195, 80), resonances=((5200, 0.5, 30),), breath=1.0),
}
# fmt: on
