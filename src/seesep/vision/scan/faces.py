"""Finds faces with MTCNN now and then, and follows them from frame to frame."""

from bisect import bisect_left
from dataclasses import dataclass, field

import cv2
import numpy as np

from seesep.vision.scan.mouth import PATCH_PX, PATCH_SPAN, MouthMeter
from seesep.vision.scan.mtcnn import LEAST_FACE_PX, OUTPUT_PX, find_faces, refine_faces

_MOST_FACES = 8
_CHECK_S, _LOST_S = 0.4, 2.5  # a face is checked this often, and given up this long after it passed
_PASS = 0.8
_SAME_PLACE = 0.6  # face sizes between two centres


@dataclass(eq=False)
class FaceTrack:
    """One face within a shot.

    Attributes:
        times_s: The middle of each step from frame to frame.
        places: For each step x and y of the centre, and the size, in pixels of the picture.
        mouth: For each step the values of `MouthMeter`.
        scores: The time and the probability of each check that this is a face.
    """

    times_s: list[float] = field(default_factory=list)
    places: list[np.ndarray] = field(default_factory=list)
    mouth: list[np.ndarray] = field(default_factory=list)
    scores: list[tuple[float, float]] = field(default_factory=list)

    def steps(self, start_s: float, stop_s: float) -> tuple[int, int]:
        """The first step from each of two times on."""
        return bisect_left(self.times_s, start_s), bisect_left(self.times_s, stop_s)


def detect_faces(picture: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Each face of an RGB picture, the largest first: its place, its mouth and its probability.

    A place is x, y and size in pixels. A mouth is x and y from the centre, in sizes.
    """
    if min(picture.shape[:2]) < 2 * LEAST_FACE_PX:
        return []
    found = zip(*find_faces(picture), strict=True)
    faces = [(*_place(own, landmarks), float(score)) for own, landmarks, score in found]
    return sorted(faces, key=lambda face: -face[0][2])


def _place(edges: np.ndarray, landmarks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre, size = (edges[:2] + edges[2:]) / 2, (edges[2:] - edges[:2]).max()
    return np.array([*centre, size]), (landmarks[3:].mean(0) - centre) / size


def _patch(pixels: np.ndarray, place: np.ndarray, span: float, side_px: int) -> np.ndarray:
    """The square of `span` face sizes around a place. The picture's edge is repeated."""
    side = max(2, round(span * place[2]))
    square = cv2.getRectSubPix(pixels, (side, side), (place[0] - 0.5, place[1] - 0.5))
    method = cv2.INTER_AREA if side > 1.5 * side_px else cv2.INTER_LINEAR
    return cv2.resize(square, (side_px, side_px), interpolation=method)


@dataclass
class _Followed:
    place: np.ndarray
    mouth: np.ndarray
    passed_s: float
    track: FaceTrack


class FaceTracker:
    """Takes the frames of a video in order. Frames may be of any size.

    Attributes:
        tracks: Every face so far.
    """

    def __init__(self, size: tuple[int, int]) -> None:
        self.tracks: list[FaceTrack] = []
        self._size, self._meter = size, MouthMeter()
        self._followed: list[_Followed] = []
        self._last: tuple[float, np.ndarray] | None = None
        self._checked_s = 0.0

    def smallest_px(self) -> float | None:
        """The size of the smallest face that is being followed."""
        return min((face.place[2] for face in self._followed), default=None)

    def wants_check(self, time_s: float) -> bool:
        return bool(self._followed) and time_s - self._checked_s >= _CHECK_S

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
                _patch(one, face.place * one.shape[1] / self._size[0], PATCH_SPAN, PATCH_PX)
                for one in (last[1], gray)
            )
            shift, values = self._meter(before, after, face.mouth, time_s - last[0])
            face.track.times_s.append((last[0] + time_s) / 2)
            face.track.places.append(face.place)
            face.track.mouth.append(values)
            face.place = face.place + np.array([*shift, 0]) * face.place[2]
        self._followed = [
            face
            for face in self._followed
            if time_s - face.passed_s < _LOST_S
            and ((face.place[:2] > 0) & (face.place[:2] < self._size)).all()
        ]

    def search(self, time_s: float, picture: np.ndarray) -> None:
        """Look for new faces in the whole of the present frame, in RGB."""
        for place, mouth, score in detect_faces(picture):
            place = place * self._size[0] / picture.shape[1]
            known = [face for face in self._followed if _coincide(face.place, place)]
            if not known and len(self._followed) < _MOST_FACES:
                self.tracks.append(FaceTrack())
                known = [_Followed(place, mouth, time_s, self.tracks[-1])]
                self._followed += known
            for face in known[:1]:
                face.place, face.mouth, face.passed_s = place, mouth, time_s
                face.track.scores.append((time_s, score))

    def check(self, time_s: float, picture: np.ndarray) -> None:
        """Correct each face's place by MTCNN's last stage alone, which is quick."""
        self._checked_s, scale = time_s, picture.shape[1] / self._size[0]
        patches = [_patch(picture, face.place * scale, 1, OUTPUT_PX) for face in self._followed]
        answers = zip(self._followed, *refine_faces(np.stack(patches)), strict=True)
        for face, edges, landmarks, score in answers:
            face.track.scores.append((time_s, float(score)))
            if score > _PASS:
                place, mouth = _place(edges - 0.5, landmarks - 0.5)
                face.place = place * face.place[2] + (*face.place[:2], 0)
                face.mouth, face.passed_s = mouth, time_s
        oldest_first = self._followed
        self._followed = [
            face
            for at, face in enumerate(oldest_first)
            if not any(_coincide(face.place, older.place) for older in oldest_first[:at])
        ]


def _coincide(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.hypot(*(first[:2] - second[:2])) < _SAME_PLACE * max(first[2], second[2]))
