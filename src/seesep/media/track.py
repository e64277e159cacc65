"""A box that moves."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from seesep.media.box import Box


@dataclass(frozen=True)
class Track:
    """Where a player is over time. Each box holds from its time until the next.

    Attributes:
        times_s: Rising, from 0.
        boxes: One for each time; None while the player is out of view.
    """

    times_s: tuple[float, ...]
    boxes: tuple[Box | None, ...]

    @classmethod
    def fixed(cls, box: Box) -> "Track":
        return cls((0.0,), (box,))

    @classmethod
    def through(cls, places: Iterable[tuple[float, Box | None]]) -> "Track":
        """From `(time_s, box)` in order of time. Of two at one time, the later counts."""
        by_time = {0.0: None} | {round(max(float(time_s), 0.0), 3): box for time_s, box in places}
        kept: list[tuple[float, Box | None]] = []
        for time_s, box in by_time.items():
            if not kept or box != kept[-1][1]:
                kept.append((time_s, box))
        return cls(*zip(*kept, strict=True))

    def at(self, time_s: float) -> Box | None:
        """The box at a time, or None if the player is out of view."""
        return self.boxes[max(bisect_right(self.times_s, time_s) - 1, 0)]

    def spans(self, start_s: float, stop_s: float) -> Iterator[tuple[float, float, Box]]:
        """Each box that shows between two times, with the times from and to which it does."""
        for at in range(max(bisect_right(self.times_s, start_s) - 1, 0), len(self.boxes)):
            if self.times_s[at] >= stop_s:
                return
            until_s = self.times_s[at + 1] if at + 1 < len(self.boxes) else stop_s
            if (box := self.boxes[at]) is not None:
                yield max(self.times_s[at], start_s), min(until_s, stop_s), box

    def typical(self, time_s: float, duration_s: float) -> Box | None:
        """The box at a time or, if the player is out of view then, the one shown the longest."""
        spans = self.spans(0, duration_s)
        longest = max(spans, key=lambda span: span[1] - span[0], default=(0, 0, None))
        return self.at(time_s) or longest[2]


def fullest_time_s(tracks: Sequence[Track], duration_s: float) -> float:
    """The middle of the longest time for which the most tracks are in view."""
    changes = [
        (time_s, (box is not None) - (before is not None))
        for one in tracks
        for time_s, box, before in zip(one.times_s, one.boxes, (None, *one.boxes), strict=False)
        if (box is None) != (before is None) and time_s < duration_s
    ]
    best, count, since_s = (0, 0.0, duration_s / 2), 0, 0.0
    for time_s, same in groupby(sorted([*changes, (duration_s, 0)]), key=lambda change: change[0]):
        best = max(best, (count, time_s - since_s, (since_s + time_s) / 2))
        count, since_s = count + sum(step for _, step in same), time_s
    return best[2]
