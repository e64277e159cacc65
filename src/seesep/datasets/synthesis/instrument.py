"""What an instrument can play, whether it is synthesised, sampled or from a soundfont."""

from dataclasses import dataclass

_DRUM_TUNING = (40, 52)


@dataclass(frozen=True)
class Instrument:
    """What a part for it must keep to.

    Attributes:
        midi: Its lowest and highest note; None if it has no pitch.
        voices: The most notes that it starts at once.
        sustained: Whether a player holds and shapes a note. If not, the note is left to ring.
    """

    midi: tuple[int, int] | None
    voices: int = 1
    sustained: bool = True

    @property
    def compass(self) -> tuple[int, int]:
        """`midi`, or the range in which a drum is tuned."""
        return self.midi or _DRUM_TUNING
