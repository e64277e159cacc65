"""Performers, and any number of them together before one backdrop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from seesep.datasets.base import Example, Truth
from seesep.datasets.synthesis.note import Note
from seesep.datasets.synthesis.stage.backdrop import backdrop
from seesep.datasets.synthesis.stage.drawing import EXTENT, Figure, Pen
from seesep.datasets.synthesis.stage.gesture import RATE_HZ, gesture
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.score import compose
from seesep.datasets.synthesis.stage.voice import PITCH_HOP_S, Voice
from seesep.media import Audio, Box, Video
from seesep.media.motion_track import MotionTrack
from seesep.media.video import Pictures
from seesep.scene import Scene, Series

Seed = int | Sequence[int]
_TUNE, _LOOKS, _MOTION, _SOUND = range(4)


class Performer:
    """Someone who plays a tune. Tune, timbre, looks and manner all follow from the seed.

    Args:
        label: A key of `INSTRUMENTS`, or None for a bystander who moves and makes no sound.
        duration_s: The length of the performance.
        seed: One or more whole numbers.
        notes: What to play, such as the notes of a real recording; None composes a tune.
        rest_share: About how much of a composed tune is rests.
    """

    def __init__(
        self,
        label: str | None,
        duration_s: float,
        seed: Seed,
        *,
        notes: Sequence[Note] | None = None,
        rest_share: float = 0.15,
    ) -> None:
        self.label, self.duration_s = label, duration_s
        self._seeds = np.random.SeedSequence(seed).spawn(4)
        self._instrument = INSTRUMENTS[label or "violin"]
        if notes is None:
            notes = compose(self._instrument, duration_s, self._rng(_TUNE), rest_share)
        self.notes = list(notes)
        self.figure = Figure(label, self._rng(_LOOKS))
        self.gesture = gesture(self._instrument, self.notes, duration_s, self._rng(_MOTION))

    def motion(self) -> MotionTrack:
        """Motion capture of the sounding hand, at 240 Hz."""
        velocity, inclination = (torch.tensor(row).float() for row in self.gesture.captured())
        return MotionTrack(
            torch.arange(len(velocity)).double() / RATE_HZ, velocity[None], inclination
        )

    def play(self, rate_hz: int, box: Box | None = None) -> tuple[Tensor, Truth]:
        """The sound, `(samples,)`, and the truth about it."""
        rng = self._rng(_SOUND)
        sound, pitch_hz = Voice(self._instrument, rng).play(
            self.notes, self.duration_s, rate_hz, rng
        )
        times_s = torch.arange(len(pitch_hz)).double() * PITCH_HOP_S
        playing = torch.zeros(len(times_s))
        for note in self.notes:
            playing[(times_s >= note.onset_s) & (times_s < note.onset_s + note.duration_s)] = 1
        truth = Truth(
            label=str(self.label),
            box=box,
            onsets_s=torch.tensor([note.onset_s for note in self.notes], dtype=torch.float64),
            pitch=Series(times_s, torch.from_numpy(pitch_hz)),
            playing=Series(times_s, playing),
            motion=self.motion(),
        )
        return torch.from_numpy(sound), truth

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(self._seeds[purpose])


@dataclass(frozen=True)
class Ensemble:
    """Performers in a row, left to right, with their picture and the box of each."""

    performers: tuple[Performer, ...]
    video: Video
    boxes: tuple[Box, ...]

    @classmethod
    def arrange(
        cls, performers: Sequence[Performer], seed: Seed, *, height_px: int = 192, fps: float = 25.0
    ) -> "Ensemble":
        """Give each performer about a square of the picture, and a place and size within it."""
        rng, size = np.random.default_rng(seed), (height_px * len(performers), height_px)
        places, boxes = [], []
        for slot in range(len(performers)):
            unit_px = height_px * rng.uniform(0.85, 1.05)
            x = height_px * (slot + 0.5 + rng.uniform(-0.06, 0.06))
            y = height_px - unit_px * rng.uniform(0.44, 0.5)
            places.append((complex(x, y), unit_px))
            left, top, right, bottom = (unit_px * edge for edge in EXTENT)
            boxes.append(Box.from_edges(x + left, y + top, x + right, y + bottom).clipped(size))
        picture = partial(_picture, backdrop(size, rng), performers, places, fps)
        frames = max(1, round(fps * max(performer.duration_s for performer in performers)))
        return cls(tuple(performers), Pictures(picture, frames, fps), tuple(boxes))

    def example(self, rate_hz: int, name: str = "the stage") -> Example:
        """The scene with its answers. Bystanders are in the picture, and are not sources."""
        placed = zip(self.performers, self.boxes, strict=True)
        sounds, truths = zip(
            *(who.play(rate_hz, box) for who, box in placed if who.label), strict=True
        )
        stems = torch.stack(sounds)
        return Example(
            Scene(Audio.from_tensor(stems.sum(0), rate_hz), self.video, name=name), stems, truths
        )


def stage_ensemble(
    labels: Sequence[str | None],
    duration_s: float,
    seed: Seed,
    *,
    rest_share: float = 0.15,
    height_px: int = 192,
    fps: float = 25.0,
) -> Ensemble:
    """New performers of these instruments, left to right. None is a bystander."""
    words = np.atleast_1d(seed).tolist()
    performers = [
        Performer(label, duration_s, [*words, slot + 1], rest_share=rest_share)
        for slot, label in enumerate(labels)
    ]
    return Ensemble.arrange(performers, words, height_px=height_px, fps=fps)


def _picture(
    wall: np.ndarray,
    performers: Sequence[Performer],
    places: Sequence[tuple[complex, float]],
    fps: float,
    index: int,
) -> np.ndarray:
    canvas = wall.copy()
    for performer, (origin_px, unit_px) in zip(performers, places, strict=True):
        performer.figure.draw(Pen(canvas, origin_px, unit_px), performer.gesture.at(index / fps))
    return canvas
