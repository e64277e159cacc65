"""Mix-and-separate: examples for a network, cut from prepared solos."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from scipy.signal import resample_poly
from torch import Tensor

from seesep.datasets.base import Mixture
from seesep.datasets.common.cache import Prepared
from seesep.datasets.common.features import FeatureCache
from seesep.datasets.common.solos import draw_sources
from seesep.datasets.synthesis.stage.backdrop import backdrop
from seesep.media.video import read_picture
from seesep.models.visual_stream import STRIDE_PX

SILENCE = "(silence)"
_SPEED_STEPS = 100
_NONE, _ONE = torch.empty(0), torch.ones(())


class Item(NamedTuple):
    """One example, or with a leading axis a batch of them.

    Attributes:
        sounds: `(sources, samples)`; their sum is the mixture.
        frames: uint8 RGB `(sources, T, 3, side, side)`, or their cached features.
        files: Where the sounds came from, for messages.
        weight: 0 for an example that only pads a batch, else 1.
        number: Its place in the run.
        classes: Of each source, numbered in alphabetical order, `(sources,)`. Only MIML sees them.
        backdrop: With `offsets`, a `Layout` that joins the pictures; empty if none was asked for.
    """

    sounds: Tensor
    frames: Tensor
    files: str
    weight: Tensor = _ONE
    number: int = 0
    classes: Tensor = _NONE
    backdrop: Tensor = _NONE
    offsets: Tensor = _NONE


@dataclass(frozen=True)
class Cutter:
    """Cuts sound and frames out of prepared solos.

    Attributes:
        samples: The length of a cut. Shorter solos are followed by silence.
        look_s: The stretch around a cut over which the T `frames` are spread.
        mixture_rms: The level of a mixture of typical cuts.
        features: What is given in place of the frames, if anything.
    """

    rate_hz: int
    samples: int
    fps: float
    frames: int
    side_px: int
    look_s: float
    mixture_rms: float
    features: FeatureCache | None = None

    def sound(
        self, solo: Prepared, first: int, last: int, sources: int, speed: float = 1.0
    ) -> np.ndarray:
        taken = round(speed * _SPEED_STEPS)
        stop = min(first + math.ceil(self.samples * taken / _SPEED_STEPS), last)
        cut = solo.sound()[first:stop].astype(np.float32)
        if taken != _SPEED_STEPS and len(cut):
            cut = resample_poly(cut, _SPEED_STEPS, taken)[: self.samples]
        return np.pad(cut, (0, self.samples - len(cut))) * np.float32(
            self.mixture_rms / solo.rms / sources**0.5
        )

    def pictures(self, solo: Prepared, first: int) -> np.ndarray:
        """`(T, height, width, 3)` from around the cut at sample `first`, within the solo's span."""
        low_s, high_s = (share * solo.samples / self.rate_hz for share in solo.solo.span)
        length_s = min(self.look_s, high_s - low_s)
        centre_s = (first + self.samples / 2) / self.rate_hz
        start_s = min(max(centre_s - length_s / 2, low_s), high_s - length_s)
        times_s, stored = (
            start_s + (np.arange(self.frames) + 0.5) / self.frames * length_s,
            self.features.of(solo) if self.features else solo.frames(),
        )
        return stored[np.minimum((times_s * self.fps).astype(int), len(stored) - 1)]

    def square(self, pictures: np.ndarray, side: int, down: float, across: float) -> np.ndarray:
        """A square of each picture at the network's size, placed by shares of the room to spare."""
        if self.features:
            return pictures
        top, left = (
            round(down * (pictures.shape[1] - side)),
            round(across * (pictures.shape[2] - side)),
        )
        cut = pictures[:, top : top + side, left : left + side]
        return (
            cut
            if side == self.side_px
            else np.stack([cv2.resize(one, (self.side_px,) * 2) for one in cut])
        )


@dataclass(frozen=True)
class RandomMixtures(torch.utils.data.Dataset[Item]):
    """Endless training examples. Example i follows from the seed and i alone.

    Attributes:
        distinct: Whether the sources of a mixture differ in class.
        gain_spread: Each source is scaled by a factor within this of 1 (the energy augmentation).
        speed_spread: It is played at a speed within this of 1, which also shifts its pitch.
        same_class_share: The chance that it gets the picture of any solo of its class.
        silent_share: The chance that a source after the first is silence under a background.
        backgrounds: Pictures for those; with none, textured walls are drawn.
        zoom: How far the side of the random square may vary, as a share of the network's.
        margin_cells: By how many cells of the visual map a source's slot on a backdrop is larger
            than its picture; None draws no backdrop.
        every_class: Whether the classes take turns to be in a mixture, so that a rare one is met.
    """

    solos: Sequence[Prepared]
    cutter: Cutter
    num_mix: int
    seed: int
    distinct: bool
    gain_spread: float = 0.0
    silent_share: float = 0.0
    backgrounds: Sequence[Path] = ()
    zoom: float = 0.0
    margin_cells: int | None = None
    every_class: bool = False
    speed_spread: float = 0.0
    same_class_share: float = 0.0

    @cached_property
    def _labels(self) -> list[str]:
        return [solo.solo.label for solo in self.solos]

    @cached_property
    def _classes(self) -> np.ndarray:
        return np.unique(self._labels, return_inverse=True)[1]

    def __getitem__(self, index: int) -> Item:
        rng, cutter = np.random.default_rng([self.seed, index]), self.cutter
        chosen = draw_sources(self._labels, self.num_mix, self.distinct, rng)
        if self.every_class:
            wanted = self._classes == index % (self._classes.max() + 1)
            if not wanted[chosen].any():
                chosen[0] = int(rng.choice(np.flatnonzero(wanted)))
        silent = rng.permutation([False, *(rng.random(self.num_mix - 1) < self.silent_share)])
        sounds = np.zeros((self.num_mix, cutter.samples), np.float32)
        frames, files = [], []
        for slot, at in enumerate(chosen):
            if silent[slot]:
                pictures = self._silent_pictures(rng)
                files.append(SILENCE)
            else:
                solo, (first, last) = self.solos[at], self._cut(self.solos[at], rng)
                gain = rng.uniform(1 - self.gain_spread, 1 + self.gain_spread)
                speed = 1 + (self.speed_spread and rng.uniform(-1, 1) * self.speed_spread)
                sounds[slot] = gain * cutter.sound(solo, first, last, int((~silent).sum()), speed)
                files.append(f"{solo.solo.path} at {first / cutter.rate_hz:.1f} s")
                if self.same_class_share and rng.random() < self.same_class_share:
                    solo = self.solos[
                        rng.choice(np.flatnonzero(self._classes == self._classes[at]))
                    ]
                    first = self._cut(solo, rng)[0]
                pictures = cutter.pictures(solo, first)
            frames.append(self._augmented(pictures, rng))
        item = Item(torch.from_numpy(sounds), _stacked(frames), " + ".join(files))
        item = item._replace(number=index, classes=torch.from_numpy(self._classes[chosen]))
        return item if self.margin_cells is None else self._laid_out(item, self.margin_cells, rng)

    def _cut(self, solo: Prepared, rng: np.random.Generator) -> tuple[int, int]:
        """A random first sample, and the end of the solo's span."""
        low, high = (round(share * solo.samples) for share in solo.solo.span)
        return int(rng.integers(low, max(high - self.cutter.samples, low) + 1)), high

    def _silent_pictures(self, rng: np.random.Generator) -> np.ndarray:
        if features := self.cutter.features:
            picture = features.backgrounds[rng.integers(len(features.backgrounds))]
        else:
            side_px = round(self.cutter.side_px * (1 + self.zoom))
            picture = background(self.backgrounds, (side_px, side_px), rng)
        return np.repeat(picture[None], self.cutter.frames, 0)

    def _augmented(self, pictures: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        side = round(self.cutter.side_px * (1 + rng.uniform(0, self.zoom)))
        side = min(side, *pictures.shape[1:3])
        squares = self.cutter.square(pictures, side, rng.random(), rng.random())
        if rng.random() < 0.5 and not self.cutter.features:
            return np.stack([cv2.flip(square, 1) for square in squares])
        return squares

    def _laid_out(self, item: Item, margin_cells: int, rng: np.random.Generator) -> Item:
        slot_px = self.cutter.side_px + STRIDE_PX * margin_cells
        if margin_cells:
            wall = background(self.backgrounds, (self.num_mix * slot_px, slot_px), rng)
        else:  # the pictures will cover it
            wall = np.zeros((slot_px, self.num_mix * slot_px, 3), np.uint8)
        offsets = rng.integers(margin_cells + 1, size=(self.num_mix, 2))
        return item._replace(backdrop=torch.from_numpy(wall), offsets=torch.from_numpy(offsets))


@dataclass(frozen=True)
class FixedMixtures(torch.utils.data.Dataset[Item]):
    """The mixtures of a list, with no augmentation. An index past the end gives padding."""

    solos: dict[str, Prepared]
    cutter: Cutter
    mixtures: Sequence[Mixture]

    def __len__(self) -> int:
        return len(self.mixtures)

    def __getitem__(self, index: int) -> Item:
        mixture, cutter = self.mixtures[index % len(self.mixtures)], self.cutter
        sounds, frames = [], []
        for part in mixture.parts:
            solo, first = self.solos[part.id], round(part.start_s * cutter.rate_hz)
            last = first + round(mixture.duration_s * cutter.rate_hz)
            sounds.append(part.gain * cutter.sound(solo, first, last, len(mixture.parts)))
            pictures = cutter.pictures(solo, first)
            frames.append(cutter.square(pictures, min(pictures.shape[1:3]), 0.5, 0.5))
        files = " + ".join(str(self.solos[part.id].solo.path) for part in mixture.parts)
        weight = torch.tensor(float(index < len(self.mixtures)))  # a float would become float64
        return Item(torch.from_numpy(np.stack(sounds)), _stacked(frames), files, weight)


def background(
    files: Sequence[Path], size: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """One of some pictures at `(width, height)`; with none, a textured wall."""
    if not files:
        return backdrop(size, rng)
    return read_picture(files[int(rng.integers(len(files)))], size)


def _stacked(frames: Sequence[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(frames)).movedim(-1, 2)
