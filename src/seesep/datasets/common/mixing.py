"""Mix-and-separate: examples for a network, cut from prepared solos."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from seesep.datasets.base import Mixture
from seesep.datasets.common.cache import Prepared
from seesep.datasets.common.solos import draw_sources
from seesep.datasets.synthesis.stage.backdrop import backdrop
from seesep.media.video import read_picture
from seesep.models.resnet import STRIDE_PX

SILENCE = "(silence)"
_NONE, _ONE = torch.empty(0), torch.ones(())


class Item(NamedTuple):
    """One example, or with a leading axis a batch of them.

    Attributes:
        sounds: `(sources, samples)`; their sum is the mixture.
        frames: uint8 RGB, `(sources, T, side, side, 3)`.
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
    """

    rate_hz: int
    samples: int
    fps: float
    frames: int
    side_px: int
    look_s: float
    mixture_rms: float

    def sound(self, solo: Prepared, first: int, last: int, sources: int) -> np.ndarray:
        cut = solo.sound()[first : min(first + self.samples, last)].astype(np.float32)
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
            solo.frames(),
        )
        return stored[np.minimum((times_s * self.fps).astype(int), len(stored) - 1)]

    def square(self, pictures: np.ndarray, side: int, down: float, across: float) -> np.ndarray:
        """A square of each picture at the network's size, placed by shares of the room to spare."""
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
        frames = np.empty(
            (self.num_mix, cutter.frames, cutter.side_px, cutter.side_px, 3), np.uint8
        )
        files = []
        for slot, solo in enumerate(self.solos[at] for at in chosen):
            if silent[slot]:
                pictures = self._background(round(cutter.side_px * (1 + self.zoom)), 1, rng)[None]
                files.append(SILENCE)
            else:
                low, high = (round(share * solo.samples) for share in solo.solo.span)
                first = int(rng.integers(low, max(high - cutter.samples, low) + 1))
                gain = rng.uniform(1 - self.gain_spread, 1 + self.gain_spread)
                sounds[slot] = gain * cutter.sound(solo, first, high, int((~silent).sum()))
                pictures = cutter.pictures(solo, first)
                files.append(f"{solo.solo.path} at {first / cutter.rate_hz:.1f} s")
            side = min(
                round(cutter.side_px * (1 + rng.uniform(0, self.zoom))), *pictures.shape[1:3]
            )
            frames[slot] = cutter.square(pictures, side, rng.random(), rng.random())
            if rng.random() < 0.5:
                frames[slot] = [cv2.flip(frame, 1) for frame in frames[slot]]
        item = Item(torch.from_numpy(sounds), torch.from_numpy(frames), " + ".join(files))
        item = item._replace(number=index, classes=torch.from_numpy(self._classes[chosen]))
        return item if self.margin_cells is None else self._laid_out(item, self.margin_cells, rng)

    def _laid_out(self, item: Item, margin_cells: int, rng: np.random.Generator) -> Item:
        slot_px = self.cutter.side_px + STRIDE_PX * margin_cells
        if margin_cells:
            wall = self._background(slot_px, self.num_mix, rng)
        else:  # the pictures will cover it
            wall = np.zeros((slot_px, self.num_mix * slot_px, 3), np.uint8)
        offsets = rng.integers(margin_cells + 1, size=(self.num_mix, 2))
        return item._replace(backdrop=torch.from_numpy(wall), offsets=torch.from_numpy(offsets))

    def _background(self, side_px: int, squares: int, rng: np.random.Generator) -> np.ndarray:
        size = (squares * side_px, side_px)
        if not self.backgrounds:
            return backdrop(size, rng)
        return read_picture(self.backgrounds[int(rng.integers(len(self.backgrounds)))], size)


@dataclass(frozen=True)
class FixedMixtures(torch.utils.data.Dataset[Item]):
    """The mixtures of a list, with no augmentation. An index past the end gives padding."""

    solos: dict[str, Prepared]
    cutter: Cutter
    mixtures: Sequence[Mixture]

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
        return Item(
            torch.from_numpy(np.stack(sounds)), torch.from_numpy(np.stack(frames)), files, weight
        )
