"""A player as the picture shows them, through all shots."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seesep.media import Track
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.objects import OBJECTS

_STANDS_OUT = 0.25


@dataclass(frozen=True, eq=False)
class Player:
    """A person or a moving thing throughout a video. Whether it sounds is not yet known."""

    appearances: tuple[Appearance, ...]

    @cached_property
    def track(self) -> Track:
        in_order = sorted(self.appearances, key=lambda one: one.start_s)
        return Track.through(
            (max(time_s, one.start_s), box)
            for one in in_order
            for time_s, box in zip(one.track.times_s, one.track.boxes, strict=True)
        )

    @property
    def seen_s(self) -> float:
        return sum(one.duration_s for one in self.appearances)

    @property
    def salience(self) -> float:
        return sum(one.salience * one.duration_s for one in self.appearances) / self.seen_s

    @property
    def has_face(self) -> bool:
        return any(one.faces for one in self.appearances)

    @cached_property
    def objects(self) -> np.ndarray:
        """The probability that each of `OBJECTS` is seen with them."""
        seen = [
            (one.descriptor.objects, one.duration_s) for one in self.appearances if one.descriptor
        ]
        objects, weights = zip(*seen, strict=True) if seen else ([np.zeros(len(OBJECTS))], [1])
        return np.average(objects, axis=0, weights=weights)

    def stands_out(self, everyone: Sequence["Player"]) -> bool:
        """Whether they are seen long and clearly enough to be taken for a player by sight alone."""
        return self.salience * self.seen_s >= _STANDS_OUT * max(
            one.salience * one.seen_s for one in everyone
        )
