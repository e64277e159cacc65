"""Describes a player's appearance in one shot, for recognition and re-identification."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from seesep.media import Box, Track
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.scan.footage import Footage
from seesep.vision.tracking.objects import recognise

_KEY_FRAMES = 3
_CONTEXT, _MOST_ASPECT = 0.12, 1.3
_HEAD_AND_CHEST = np.array([-0.6, -0.7, 0.6, 1.3])  # in face sizes
_COLOUR_PX, _COLOUR_BINS, _COLOUR_RANGES = 32, (5, 9, 9), (0, 256, 83, 173, 83, 173)


@dataclass(frozen=True, eq=False)
class Descriptor:
    """Means over a few key frames.

    Attributes:
        features: The network's, at unit length.
        objects: The probability of each of `OBJECTS`.
        colours: The root of a histogram of the box, which has unit length.
        portrait: The same for each of the head and the chest, if a face was seen.
    """

    features: np.ndarray
    objects: np.ndarray
    colours: np.ndarray
    portrait: np.ndarray | None


def describe_player(
    footage: Footage,
    track: Track,
    faces: Sequence[FaceTrack],
    start_s: float,
    stop_s: float,
    others: Sequence[Track] = (),
) -> Descriptor | None:
    """Of what a track holds between two times; None if no key frame shows it.

    What the `others` hold is painted over, or their instruments would be taken for this one's.
    """
    crops, colours, portraits = [], [], []
    for time_s, picture in footage.key_frames(start_s, stop_s, _KEY_FRAMES):
        scale = picture.shape[1] / footage.size[0]
        if (box := track.at(time_s + 1e-3)) is None:
            continue
        beside = [place.scaled(scale, scale) for one in others if (place := one.at(time_s + 1e-3))]
        alone = _without(picture, beside, box.scaled(scale, scale))
        crops.append(_cut(alone, _with_context(box).scaled(scale, scale)))
        colours.append(_colours(_cut(picture, box.scaled(scale, scale))))
        for face in faces:
            if face.times_s[0] - 0.1 <= time_s <= face.times_s[-1]:
                x, y, side = face.places[face.steps(time_s, time_s)[0]] * scale
                edges = np.array([x, y, x, y]) + _HEAD_AND_CHEST * side
                portraits.append(_colours(_cut(picture, Box.from_edges(*edges))))
    if not crops:
        return None
    features, objects = recognise(crops)
    portrait = _root_mean(portraits) if portraits else None
    unit = features.mean(0) / (np.linalg.norm(features.mean(0)) + 1e-9)
    return Descriptor(unit, objects.mean(0), _root_mean(colours), portrait)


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


def _root_mean(histograms: Sequence[np.ndarray]) -> np.ndarray:
    return np.sqrt(np.mean(histograms, axis=0))
