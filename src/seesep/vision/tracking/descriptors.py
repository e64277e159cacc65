"""Describes a player's appearance in one shot, for recognition and re-identification."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from seesep.media import Box, Track
from seesep.vision.pretrained.network import batch_size
from seesep.vision.pretrained.objects import OBJECTS, recognise
from seesep.vision.scan.footage import Footage

_CONTEXT, _MOST_ASPECT = 0.12, 1.3
_COLOUR_PX, _COLOUR_BINS, _COLOUR_RANGES = 32, (5, 9, 9), (0, 256, 83, 173, 83, 173)
_SAME_CROP = 0.1  # of the frame's side

_Place = tuple[int, ...]  # a view, and a box in it to the nearest `_SAME_CROP`


@dataclass(frozen=True, eq=False)
class Descriptor:
    """Means over a few key frames.

    Attributes:
        features: The classifier's, at unit length; None if it was not asked.
        objects: The probability of each of `OBJECTS`.
        colours: The root of a histogram of the box, which has unit length.
    """

    features: np.ndarray | None
    objects: np.ndarray
    colours: np.ndarray


class Subject(NamedTuple):
    """What is to be described.

    Attributes:
        track: Within one shot.
        others: They are painted over, or their instruments would be taken for this one's.
        most_frames: For the classifier.
        context: Whether to look beyond the box, as an instrument reaches beyond its player.
    """

    track: Track
    others: Sequence[Track]
    most_frames: int
    context: bool = True


def describe(footage: Footage, subjects: Iterable[Subject]) -> list[Descriptor | None]:
    """A descriptor for each subject; None for one that no key frame shows."""
    describer = _Describer(footage)
    looks = [describer.look_at(subject) for subject in subjects]
    describer.flush()
    return [describer.descriptor(colours, places) if colours else None for colours, places in looks]


class _Describer:
    """The classifier is slow, so it sees each place of each view once."""

    def __init__(self, footage: Footage) -> None:
        self._footage, self._classifier = footage, footage.models.get("classifier")
        self._known: dict[_Place, tuple[np.ndarray, np.ndarray]] = {}
        self._waiting: dict[_Place, np.ndarray] = {}

    def look_at(self, subject: Subject) -> tuple[list[np.ndarray], list[_Place]]:
        """Its colours in a few key frames, and the places that the classifier is shown for it."""
        footage, (track, others, most_frames, context) = self._footage, subject
        keys = footage.keys_between(track.times_s[0], track.times_s[-1])
        shown = {key.view: (key, box) for key in keys if (box := track.at(key.time_s + 1e-3))}
        count, places, colours = min(max(most_frames, 1), len(shown)), [], []
        for index in range(count):
            key, box = list(shown.values())[int((index + 0.5) * len(shown) / count)]
            picture = footage.picture(key)
            scale = picture.shape[1] / footage.size[0]
            colours.append(_colours(_cut(picture, box.scaled(scale, scale))))
            if self._classifier is None or not most_frames:
                continue
            place = (key.view, context, *(round(one / _SAME_CROP / footage.side_px) for one in box))
            places.append(place)
            if place not in self._known and place not in self._waiting:
                beside = [other.at(key.time_s + 1e-3) for other in others]
                boxes = [one.scaled(scale, scale) for one in (box, *beside) if one]
                crop = _with_context(boxes[0]) if context else boxes[0]
                self._waiting[place] = _cut(_without(picture, boxes[1:], boxes[0]), crop)
                if len(self._waiting) == batch_size(self._classifier):
                    self.flush()
        return colours, places

    def flush(self) -> None:
        if self._classifier and self._waiting:
            answers = recognise(self._classifier, list(self._waiting.values()))
            self._known.update(zip(self._waiting, answers, strict=True))
            self._waiting.clear()

    def descriptor(self, colours: Sequence[np.ndarray], places: Sequence[_Place]) -> Descriptor:
        root_histogram = np.sqrt(np.mean(colours, axis=0))
        if not (seen := [self._known[place] for place in places]):
            return Descriptor(None, np.zeros(len(OBJECTS)), root_histogram)
        features, objects = (np.mean(values, axis=0) for values in zip(*seen, strict=True))
        return Descriptor(features / (np.linalg.norm(features) + 1e-9), objects, root_histogram)


def _with_context(box: Box) -> Box:
    """Larger and nearly square, as the instrument reaches beyond what moves."""
    (x, y), longest = box.centre, max(box.w, box.h)
    across, down = ((0.5 + _CONTEXT) * max(side, longest / _MOST_ASPECT) for side in box[2:])
    return Box.from_edges(x - across, y - down, x + across, y + down)


def _without(picture: np.ndarray, boxes: Sequence[Box], own: Box) -> np.ndarray:
    painted = picture.copy()
    for box in boxes:
        _cut(painted, box)[:] = cv2.mean(picture)[:3]
    _cut(painted, own)[:] = _cut(picture, own)
    return painted


def _cut(picture: np.ndarray, box: Box) -> np.ndarray:
    x, y, w, h = box.clipped(picture.shape[1::-1])
    return picture[y : y + h, x : x + w]


def _colours(pixels: np.ndarray) -> np.ndarray:
    """A smooth histogram in CIELAB that sums to 1. The middle of the picture counts most."""
    small = cv2.resize(pixels, (_COLOUR_PX, _COLOUR_PX), interpolation=cv2.INTER_AREA)
    ranges = np.reshape(_COLOUR_RANGES, (3, 2))
    lab = cv2.cvtColor(small, cv2.COLOR_RGB2Lab).reshape(-1, 3)
    places = np.clip((lab - ranges[:, 0]) / np.ptp(ranges, axis=1), 0, 1) * np.subtract(
        _COLOUR_BINS, 1
    )
    shares = [
        np.clip(1 - np.abs(place[:, None] - np.arange(bins)), 0, None)
        for place, bins in zip(places.T, _COLOUR_BINS, strict=True)
    ]
    weights = np.outer(*[np.hanning(_COLOUR_PX + 2)[1:-1]] * 2).ravel()
    return np.einsum("p,pl,pa,pb->lab", weights / weights.sum(), *shares, optimize=True).ravel()
