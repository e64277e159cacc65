"""The faces of a few seconds as people: which are real, and how far each one's arms reach."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from seesep.vision.scan.faces import FaceTrack
from seesep.vision.tracking.stabilisation import StabilisedView, moved

_SURE, _LEAST_SURE_CHECKS, _LEAST_LIKELY_SHARE = 0.99, 3, 0.3
_LIKELY = 0.95
_LEAST_SEEN_S, _LEAST_SEEN_SHARE = 2.0, 0.25
_LEAST_SIZE_SHARE = 0.12  # of the largest face: smaller ones are far in the background
_STILL_FACE_SIZES_PER_S = 0.012  # a face whose head and jaw move less is a photograph
# In face sizes: how far under the face the middle of the body is, and its reach across and down.
_BODY_BELOW, _REACH = 1.9, np.array([2.9, 4.2])
_EDGE_GREY_LEVELS, _EDGE_SHARE, _EDGE_SIDES = 5, 0.9, 0.3
_SHOULDERS = 1.5  # face sizes to each side
_NEAREST_EDGE = 0.35  # face sizes from the centre; a close-up cuts off the hair and the chin
_WALK_FACES = 2.5  # from side to side; less is swaying


@dataclass(frozen=True)
class Person:
    """Someone whose face is seen.

    Attributes:
        faces: Their face may be lost and found again.
        places: x, y and size of the face at each step of the view, `(steps, 3)`, in its pixels.
        limits: Left, top, right and bottom, where a straight edge ends their part of the picture.
    """

    faces: tuple[FaceTrack, ...]
    places: np.ndarray
    limits: np.ndarray

    @property
    def place(self) -> np.ndarray:
        return np.median(self.places, axis=0)

    @property
    def walks(self) -> bool:
        return bool(np.ptp(self.places[:, 0]) > _WALK_FACES * self.place[2])

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Of `(..., 2)` points from the body: 1 at the end of its reach, and more past a limit."""
        places = self.places[:: max(1, len(self.places) // 12)] if self.walks else self.place[None]
        offsets = (points[..., None, :] - places[:, :2]) / places[:, 2:] - (0, _BODY_BELOW)
        return np.linalg.norm(offsets / _REACH, axis=-1).min(-1) + ~self.is_open_to(points)

    def hides(self, other: "Person", points: np.ndarray) -> np.ndarray:
        """Where of `(..., 2)` points this one hides the other. A lower face is in front."""
        (x, y, side), (_, above, _) = self.place, other.place
        covered = (np.abs(points[..., 0] - x) < _SHOULDERS * side) & (points[..., 1] > y - side / 2)
        return covered & (y - above > max(side, other.place[2]))

    def is_open_to(self, points: np.ndarray) -> np.ndarray:
        """Whether `(..., 2)` points lie within the limits."""
        return np.asarray(((points > self.limits[:2]) & (points < self.limits[2:])).all(-1))


def people_in(view: StabilisedView) -> list[Person]:
    """Those whose face is surely seen for a good part of the view, and is no photograph."""
    times_s, groups = view.times_s, list[tuple[list[FaceTrack], np.ndarray]]()
    for face in view.footage.faces:
        is_there = face.times_s[0] <= times_s[-1] and face.times_s[-1] >= times_s[0]
        if is_there and _is_real(face, times_s[0], times_s[-1]):
            _join(groups, face, _stabilised_places(view, face))
    least_s = min(_LEAST_SEEN_S, _LEAST_SEEN_SHARE * np.ptp(times_s))
    groups = [one for one in groups if np.isfinite(one[1]).mean() * np.ptp(times_s) >= least_s]
    if not groups:
        return []
    edges, people = _lasting_edges(view), []
    for faces, places in groups:
        seen = np.isfinite(places[:, 0])
        filled = np.stack([np.interp(times_s, times_s[seen], one[seen]) for one in places.T], 1)
        limits = _limits(edges, np.median(filled, axis=0), view.footage.size)
        people.append(Person(tuple(faces), filled, limits))
    largest = max(one.place[2] for one in people)
    return [one for one in people if one.place[2] >= _LEAST_SIZE_SHARE * largest]


def _is_real(face: FaceTrack, start_s: float, stop_s: float) -> bool:
    scores = np.array([score for at_s, score in face.scores if start_s - 1 <= at_s <= stop_s + 1])
    first, last = face.steps(start_s, stop_s + 1e-6)
    if not len(scores) or first == last:
        return False
    is_sure = (scores > _SURE).sum() >= min(_LEAST_SURE_CHECKS, len(scores) / 2)
    moves = np.quantile(np.abs(face.mouth[first:last]), 0.75, axis=0).max()
    is_likely = np.mean(scores > _LIKELY) >= _LEAST_LIKELY_SHARE
    return bool(is_sure and is_likely and moves > _STILL_FACE_SIZES_PER_S)


def _stabilised_places(view: StabilisedView, face: FaceTrack) -> np.ndarray:
    """`(steps, 3)`, with NaN where the face was not followed."""
    first, last = face.steps(view.times_s[0], view.times_s[-1])
    near = slice(max(first - 1, 0), last + 1)
    known_s, known = np.array(face.times_s[near]), np.array(face.places[near])
    places = np.stack([np.interp(view.times_s, known_s, one) for one in known.T], 1)
    places[:, :2] = moved(np.linalg.inv(view.poses), places[:, :2])
    places[:, 2] /= np.sqrt(np.linalg.det(view.poses))
    places[(view.times_s < known_s[0] - 0.1) | (view.times_s > known_s[-1] + 0.1)] = np.nan
    return places


def _join(
    groups: list[tuple[list[FaceTrack], np.ndarray]], face: FaceTrack, places: np.ndarray
) -> None:
    """Add a face to the person who was last seen at its first place, or else start a new one."""
    seen = np.isfinite(places[:, 0])
    if not seen.any():
        return
    for faces, known in groups:
        last = known[np.isfinite(known[:, 0])][-1]
        is_near = np.hypot(*(last - places[seen][0])[:2]) < 1.2 * last[2]
        if is_near and np.isfinite(known[seen, 0]).mean() < 0.3:
            faces.append(face)
            known[seen] = places[seen]
            return
    groups.append(([face], places))


def _lasting_edges(view: StabilisedView) -> np.ndarray:
    """Where all key frames have an upright edge, and where a level one, `(2, rows, columns)`.

    A desk stays in its place in the view, and the border of a split screen in the picture.
    """
    in_view, in_picture = [], []
    for time_s, picture in view.footage.key_frames(view.times_s[0] - 0.1, view.times_s[-1], 3):
        pose = view.poses[min(int(np.searchsorted(view.times_s, time_s)), len(view.poses) - 1)]
        move = pose[:2] * (1, 1, picture.shape[1] / view.footage.size[0])
        across, down = (cv2.Sobel(picture, cv2.CV_32F, *axes, ksize=1) for axes in ((1, 0), (0, 1)))
        edges = np.dstack([_same_sign(across), _same_sign(down.swapaxes(0, 1)).T])
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        in_view.append(cv2.warpAffine(edges, move, picture.shape[1::-1], flags=flags))
        in_picture.append(edges)
    if not in_view:
        return np.zeros((2, 1, 1), bool)
    return np.moveaxis(np.all(in_view, axis=0) | np.all(in_picture, axis=0), 2, 0)


def _same_sign(step: np.ndarray) -> np.ndarray:
    """1 where the step in colour across is near an upright edge. Texture is not."""
    blurred = (np.abs(cv2.blur(one, (1, 15))) for one in (step, np.abs(step)))
    along, size = (cv2.transform(one, np.full((1, 3), 1 / 3)) for one in blurred)
    is_edge = (along > _EDGE_GREY_LEVELS) & (along > 0.9 * size)
    return cv2.dilate(is_edge.astype(np.uint8), np.ones((1, 3), np.uint8))


def _limits(edges: np.ndarray, place: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """A body hides what is behind it, so no long straight edge runs between a face and its hands.

    Such an edge is a desk, or the border of a split screen.
    """
    upright, level = edges
    x, y, side = place * upright.shape[1] / size[0]

    def nearest(strips: Sequence[np.ndarray], centre: float) -> tuple[float, float]:
        is_line = [strip.sum(1) > _EDGE_SHARE * max(strip.shape[1], 1) for strip in strips]
        lines = np.flatnonzero(np.any(is_line, axis=0)) + 0.5
        beyond = lines[np.abs(lines - centre) > _NEAREST_EDGE * side]
        before, after = beyond[beyond < centre], beyond[beyond > centre]
        return before.max(initial=-np.inf), after.min(initial=np.inf)

    spare = max(
        _EDGE_SIDES * np.sqrt(level.size) - 1.4 * side, 0
    )  # so that shoulders are too short
    starts = [x - 0.7 * side - share * spare for share in (0, 0.5, 1)]
    strips = [level[:, max(0, round(at)) : round(at + 1.4 * side + spare) + 1] for at in starts]
    top, bottom = nearest(strips, y)
    rows = slice(max(0, round(y)), round(min(y + _BODY_BELOW * 2 * side, bottom)))
    left, right = nearest([upright[rows].T], x)
    return np.array([left, top, right, bottom]) * size[0] / upright.shape[1]
