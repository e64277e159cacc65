"""Follows faces from frame to frame, and measures their mouths."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from seesep.vision.pretrained.face_detector import Face
from seesep.vision.scan.mouth import MouthMeter

_MOST_FACES = 8
_LOST_S = 5.0  # a face is given up this long after it was last found
_SAME_PLACE = 0.6  # face sizes between two centres


@dataclass(eq=False)
class FaceTrack:
    """One face within a shot.

    Attributes:
        times_s: The middle of each step from frame to frame.
        places: For each step x and y of the centre, and the size, in pixels of the picture.
        mouth: For each step the values of `MouthMeter`.
    """

    times_s: list[float] = field(default_factory=list)
    places: list[np.ndarray] = field(default_factory=list)
    mouth: list[np.ndarray] = field(default_factory=list)

    def steps(self, start_s: float, stop_s: float) -> tuple[int, int]:
        """The first step from each of two times on."""
        return bisect_left(self.times_s, start_s), bisect_left(self.times_s, stop_s)


def _patch(pixels: np.ndarray, place: np.ndarray, meter: MouthMeter) -> np.ndarray:
    """The square around a face. The picture's edge is repeated."""
    side, side_px = max(2, round(meter.span * place[2])), meter.side_px
    square = cv2.getRectSubPix(pixels, (side, side), (place[0] - 0.5, place[1] - 0.5))
    method = cv2.INTER_AREA if side > 1.5 * side_px else cv2.INTER_LINEAR
    return cv2.resize(square, (side_px, side_px), interpolation=method)


@dataclass
class _Followed:
    place: np.ndarray
    meter: MouthMeter
    found_s: float
    track: FaceTrack


class FaceTracker:
    """Takes the frames of a video in order. Frames may be of any size.

    Attributes:
        tracks: Every face so far.
    """

    def __init__(self, size: tuple[int, int]) -> None:
        self.tracks: list[FaceTrack] = []
        self._size = size
        self._followed: list[_Followed] = []
        self._last: tuple[float, np.ndarray] | None = None

    def cut(self) -> None:
        """The shot has ended."""
        self._followed = []

    def follow(self, time_s: float, gray: np.ndarray) -> None:
        """Move the faces on to the next frame, and measure their mouths."""
        last, self._last = self._last, (time_s, gray)
        if last is None or time_s <= last[0]:
            return
        for face in self._followed:
            before, after = (
                _patch(one, face.place * one.shape[1] / self._size[0], face.meter)
                for one in (last[1], gray)
            )
            shift, values = face.meter(before, after, time_s - last[0])
            face.track.times_s.append((last[0] + time_s) / 2)
            face.track.places.append(face.place)
            face.track.mouth.append(values)
            face.place = face.place + np.array([*shift, 0]) * face.place[2]
        self._followed = [
            face
            for face in self._followed
            if time_s - face.found_s < _LOST_S
            and ((face.place[:2] > 0) & (face.place[:2] < self._size)).all()
        ]

    def correct(self, time_s: float, faces: Sequence[Face], scale: float) -> None:
        """Take the faces found in the present frame. `scale` enlarges it to the video's size."""
        for place, mouth in faces:
            known = [face for face in self._followed if _coincide(face.place, place * scale)]
            if not known and len(self._followed) < _MOST_FACES:
                self.tracks.append(FaceTrack())
                known = [_Followed(place, MouthMeter(mouth), time_s, self.tracks[-1])]
                self._followed += known
            for face in known[:1]:
                face.place, face.found_s = place * scale, time_s
                face.meter.move_to(mouth)


def _coincide(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.hypot(*(first[:2] - second[:2])) < _SAME_PLACE * max(first[2], second[2]))
