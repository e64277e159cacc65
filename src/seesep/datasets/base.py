"""The interface of every data set: solos to train on, and mixtures whose answers are known."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Generic, Literal, TypeVar

from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from seesep.config import Settings
from seesep.errors import ConfigError
from seesep.media import Box, Recording, open_recording
from seesep.media.motion_track import MotionTrack
from seesep.scene import Scene, Series

S = TypeVar("S", bound=Settings)
Split = Literal["train", "val", "test"]
Origin = Literal["real", "rendered", "none"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")


@dataclass(frozen=True)
class Truth:
    """What a data set knows about one player. No method sees it.

    Attributes:
        label: The class of the sound.
        box: Where the player is.
        onsets_s: When each note starts, `(notes,)`.
        pitch: The fundamental in Hz, 0 where there is none.
        playing: 1 where the player sounds, else 0.
        motion: Motion capture, which evaluation may hand to a method as a user could.
    """

    label: str
    box: Box | None = None
    onsets_s: Tensor | None = None
    pitch: Series | None = None
    playing: Series | None = None
    motion: MotionTrack | None = None

    def excerpt(self, start_s: float, duration_s: float) -> "Truth":
        """The truth about a part, on a clock that starts at `start_s`."""

        def inside(times_s: Tensor) -> Tensor:
            return (times_s >= start_s) & (times_s < start_s + duration_s)

        def cut(series: Series | None) -> Series | None:
            if series is None:
                return None
            kept = inside(series.times_s)
            return Series(series.times_s[kept] - start_s, series.values[..., kept])

        onsets_s, motion = self.onsets_s, self.motion
        if onsets_s is not None:
            onsets_s = onsets_s[inside(onsets_s)] - start_s
        if motion is not None and motion.times_s is not None:
            kept, angle = inside(motion.times_s), motion.inclination
            angle = None if angle is None else angle[kept]
            motion = MotionTrack(motion.times_s[kept] - start_s, motion.velocity[:, kept], angle)
        return replace(
            self, onsets_s=onsets_s, pitch=cut(self.pitch), playing=cut(self.playing), motion=motion
        )


@dataclass(frozen=True)
class Solo:
    """A video of one source, or the part of it that belongs to a split.

    Attributes:
        id: Unique in its data set, such as `violin/take1`.
        label: The class of the sound.
        path: The file with its sound, and with its picture unless `opener` finds that elsewhere.
        span: The part to use, as shares of the sound's length.
        opener: Opens the whole solo, for layouts with sound and picture in different files.
        truth: Loads what is known about it, on the clock of the whole solo.
    """

    id: str
    label: str
    path: Path
    span: tuple[float, float] = (0.0, 1.0)
    opener: Callable[[], Recording] | None = None
    truth: Callable[[], Truth] | None = None

    def open(self) -> Recording:
        """The whole sound and picture, whatever the span."""
        return self.opener() if self.opener else open_recording(self.path)


class Part(Settings):
    """One source of a mixture: where it is cut from, and its level against the others."""

    id: str
    start_s: NonNegativeFloat = 0.0
    gain: PositiveFloat = 1.0


class Mixture(Settings):
    """The recipe of one example, plain enough to be saved in a list and loaded again."""

    name: str
    parts: tuple[Part, ...]
    duration_s: PositiveFloat


@dataclass(frozen=True)
class Example:
    """A mixture with its answers.

    Attributes:
        scene: The sound and picture alone; evaluation adds the boxes, count or motion to give.
        stems: `(sources, samples)` at the rate of the scene's sound.
        players: What is known about each source, in the order of the stems.
    """

    scene: Scene
    stems: Tensor
    players: tuple[Truth, ...]


class Dataset(ABC, Generic[S]):
    """Recordings with known sources.

    Attributes:
        settings_type: The typed form of the data set's config, less its `name`.
    """

    settings_type: ClassVar[type[Settings]]

    def __init__(self, name: str, settings: S) -> None:
        self.name, self.settings = name, settings

    @property
    def origin(self) -> tuple[Origin, Origin]:
        """Whether the sound, and the picture, are real or rendered. Every result says so."""
        return "real", "real"

    @abstractmethod
    def mixtures(self, split: Split, num_mix: int, count: int | None, seed: int) -> list[Mixture]:
        """Mixtures of `num_mix` sources, fixed by `seed`. A `count` of None is the usual number."""

    @abstractmethod
    def load(self, mixture: Mixture) -> Example:
        """Build one mixture."""

    def solos(self, split: Split) -> list[Solo]:
        """The videos of single sources in a split."""
        raise ConfigError(f"data={self.name}: has no solo videos to train on")

    def recordings(self, split: Split) -> list[Solo]:
        """The files that a split's mixtures are made of, as far as they are known."""
        return [] if type(self).solos is Dataset.solos else self.solos(split)

    def online_id(self, solo: Solo) -> str | None:
        """The YouTube id of a solo's video, if it is known."""
        return None
