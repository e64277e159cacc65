"""What every method takes and gives: a `Scene` in, a `Separation` out."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from torch import Tensor

from seesep.errors import InputError, MissingCueError
from seesep.media import Audio, Box, Track, Video
from seesep.media.limits import MAX_SOURCES
from seesep.media.motion_track import MotionTrack

T = TypeVar("T")
LOW_CONFIDENCE = 0.5  # under this, the command and the report warn about a source


@dataclass(frozen=True)
class Series:
    """Values over time: `values` is `(..., frames)` and `times_s` a rising `(frames,)`."""

    times_s: Tensor
    values: Tensor


@dataclass(frozen=True, eq=False)
class Scene:
    """A mixture and whatever a user knows about it. Time counts from its first sample.

    Attributes:
        audio: The mixture, at its own rate and channel count.
        video: The picture, if there is one.
        boxes: Where each source is, in the shot that shows the most players. Source k is box k.
        source_count: How many sources there are. Boxes or motion tracks imply it.
        motion: One measured track per source.
        name: What messages call the scene.
        path: The file that it came from.
        start_s: Where the scene begins in that file, on the clock that a player shows.
        stems: What another separator made of the mixture, by name, in the form of `audio`.
        audio_track: Which sound track of the file `audio` is, from 1.
        models: By role, the pretrained models that look at it, where they are not the usual ones.
        device: Where those models run.
    """

    audio: Audio
    video: Video | None = None
    boxes: tuple[Box, ...] = ()
    source_count: int | None = None
    motion: tuple[MotionTrack, ...] = ()
    name: str = "the scene"
    path: Path | None = None
    start_s: float = 0.0
    stems: Mapping[str, Audio] = field(default_factory=dict)
    audio_track: int = 1
    models: Mapping[str, str] = field(default_factory=dict)
    device: str = "cpu"
    _cues: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        counts = {"boxes": len(self.boxes), "motion tracks": len(self.motion)}
        counts = {what: count for what, count in counts.items() if count}
        if self.source_count is not None:
            counts["sources"] = self.source_count
        if len(set(counts.values())) > 1:
            given = " but ".join(f"{count} {what}" for what, count in counts.items())
            raise InputError(f"{self.name}: {given} were given; the numbers must agree")
        for what, count in counts.items():
            if not 1 <= count <= MAX_SOURCES:
                raise InputError(f"{self.name}: {count} {what} is outside 1 to {MAX_SOURCES}")
            object.__setattr__(self, "source_count", count)
        for box in self.boxes:
            width, height = self.require_video("a box").size
            if min(box) < 0 or 0 in box[2:] or box.x + box.w > width or box.y + box.h > height:
                raise InputError(
                    f"{self.name}: the box {','.join(map(str, box))} (X,Y,W,H) is empty or "
                    f"not inside the picture of {width} x {height} pixels"
                )

    @property
    def duration_s(self) -> float:
        return self.audio.duration_s

    def require_video(self, user: str) -> Video:
        """The picture, or a refusal that says who needed it."""
        if self.video is None:
            raise MissingCueError(f"{self.name}: has no picture, and {user} needs one")
        return self.video

    def require_count(self, user: str) -> int:
        """The number of sources, or a refusal that says who needed it."""
        if self.source_count is None:
            raise MissingCueError(f"{self.name}: {user} needs the number of sources (--sources N)")
        return self.source_count

    def has_cue(self, derive: Callable[..., Any]) -> bool:
        """Whether `cue(derive)` has been computed."""
        return (derive, (), ()) in self._cues

    def cue(self, derive: Callable[..., T], *args: Hashable, **options: Hashable) -> T:
        """`derive(self, *args, **options)`, computed once for this scene."""
        key = (derive, args, tuple(sorted(options.items())))
        if key not in self._cues:
            self._cues[key] = derive(self, *args, **options)
        return self._cues[key]


@dataclass(frozen=True)
class Source:
    """One separated sound, and what the method found out about it.

    Attributes:
        audio: The stem, with the mixture's rate, channels, length and level.
        box: Where it is in the picture, in the shot that shows the most players.
        heat_map: `(rows, columns)` in [0, 1], spread over the whole picture.
        activity: How surely it plays, in [0, 1].
        pitch: Its fundamental in Hz, 0 where there is none.
        confidence: The method's belief in this stem, in [0, 1].
        details: Plain values of the method's own, which `result.json` carries as they are.
        track: Its box over time.
        label: What it is, such as `violin` or `voice`; None if that is not sure.
    """

    audio: Audio
    box: Box | None = None
    heat_map: Tensor | None = None
    activity: Series | None = None
    pitch: Series | None = None
    confidence: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    track: Track | None = None
    label: str | None = None


@dataclass(frozen=True)
class Separation:
    """A method's answer. The sources and `rest` sum to the scene's mixture.

    Attributes:
        method: The method's name.
        scene: What was separated.
        sources: In the order of the scene's boxes, or else left to right.
        notes: Plain sentences for the user, such as why nothing was found.
        details: Plain values about the whole scene, which `result.json` carries as they are.
    """

    method: str
    scene: Scene
    sources: list[Source]
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def box_time_s(self) -> float:
        """A time at which the sources are where their boxes say."""
        return self.details.get("box_time_s", self.scene.duration_s / 2)

    @cached_property
    def rest(self) -> Audio:
        """Whatever no source claimed."""
        rest = Audio(self.scene.audio.rate_hz, self.scene.audio.channels)
        for start, block in self.scene.audio.blocks():
            for source in self.sources:
                block -= source.audio.read(start, start + block.shape[-1])
            rest.write(start, block)
        return rest
