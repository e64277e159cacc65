"""A player as the picture shows them, through all shots."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seesep.media import Track
from seesep.vision.pretrained.detector import Kind
from seesep.vision.pretrained.objects import OBJECTS
from seesep.vision.tracking.appearances import Appearance

_STANDS_OUT = 0.3


@dataclass(frozen=True, eq=False)
class Player:
    """A person or a thing throughout a video. Whether it sounds is not yet known."""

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
    def kind(self) -> Kind:
        """What the detector took them for, in the longest shot in which it found them."""
        return max(self.appearances, key=lambda one: (one.kind != "motion", one.duration_s)).kind

    def mean(self, fact: str) -> float:
        """The mean over the time of an attribute of `Appearance`."""
        return sum(getattr(one, fact) * one.duration_s for one in self.appearances) / self.seen_s

    @property
    def salience(self) -> float:
        """How surely, how large and how lively they are seen."""
        return self.mean("salience")

    @cached_property
    def objects(self) -> np.ndarray:
        """The probability that each of `OBJECTS` is seen with them."""
        seen = [
            (one.descriptor.objects, one.duration_s)
            for one in self.appearances
            if one.descriptor and one.descriptor.objects.any()
        ]
        objects, weights = zip(*seen, strict=True) if seen else ([np.zeros(len(OBJECTS))], [1])
        return np.average(objects, axis=0, weights=weights)

    def stands_out(self, everyone: Sequence["Player"]) -> bool:
        """Whether they are seen long and clearly enough to be taken for a player by sight alone."""
        return self.salience * self.seen_s >= _STANDS_OUT * max(
            one.salience * one.seen_s for one in everyone
        )
