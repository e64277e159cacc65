"""Follows the candidates of a shot from one stabilised view to the next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from seesep.media import Box, Track
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.scan.footage import Footage
from seesep.vision.scan.shots import Shot
from seesep.vision.tracking.descriptors import Descriptor, describe_player
from seesep.vision.tracking.detection import Candidate, find_candidates
from seesep.vision.tracking.stabilisation import StabilisedView, camera_poses, moved

_VIEW_S, _LEAST_VIEW_S = 8.0, 1.0
_MOST_PAN = 0.35  # of the picture's width or height, within one view
_LEAST_STEPS = 4
_HELD_S = 30.0  # one who rests is taken to stay for this long
_SAME_PLACE, _SAME_BOX = 0.15, 0.6  # intersections over unions
_STEP_S, _LEAST_MOVE, _LEAST_IN_PICTURE = 0.1, 0.01, 0.3


@dataclass(frozen=True, eq=False)
class Appearance:
    """One person or moving thing, for as long as it is followed within a shot.

    Attributes:
        salience: As of a `Candidate`, in the mean over the time.
        descriptor: None if no key frame shows it.
    """

    start_s: float
    stop_s: float
    track: Track
    salience: float
    faces: tuple[FaceTrack, ...] = ()
    descriptor: Descriptor | None = None

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s


def appearances_in(
    footage: Footage, shot: Shot, audible: np.ndarray, at_least: int = 0
) -> list[Appearance]:
    """Those of a shot. `audible` says for each step of the footage whether there is sound."""
    ended, running = list[_Run](), list[_Run]()
    views = list(_views(footage, footage.steps(shot.start_s, shot.stop_s)))
    bounds_s = [shot.start_s, *(footage.times_s[steps[0]] for steps in views[1:]), shot.stop_s]
    for steps, start_s, stop_s in zip(views, bounds_s, bounds_s[1:], strict=False):
        view = StabilisedView(footage, steps, audible[steps.start : steps.stop])
        candidates = find_candidates(view, at_least)
        before = [moved(np.linalg.inv(view.poses[0]), run.corners).ravel() for run in running]
        matches = _matches(running, before, candidates)
        for at, (run, edges) in enumerate(zip(running, before, strict=True)):
            run.extend(view, start_s, stop_s, edges, matches.get(at))
        for candidate in candidates:
            if candidate not in matches.values():
                running.append(_Run(start_s))
                running[-1].extend(view, start_s, stop_s, candidate.edges[0], candidate)
        ended += [run for run in running if run.is_over]
        running = [run for run in running if not run.is_over]
    runs = ended + running
    tracks = [Track.through([*run.places, (run.stop_s, None)]) for run in runs]
    return [
        run.appearance(footage, track, [one for one in tracks if one is not track])
        for run, track in zip(runs, tracks, strict=True)
    ]


def boxes_of(
    corners: np.ndarray, times_s: np.ndarray, size: tuple[int, int]
) -> Iterator[tuple[float, Box | None]]:
    """Places for a `Track` from `(steps, 2, 2)` corners. Changes too small to see are left out."""
    last, least_px = np.full(4, np.inf), _LEAST_MOVE * math.sqrt(size[0] * size[1])
    for at in np.unique(times_s // _STEP_S, return_index=True)[1]:
        if np.abs(corners[at].ravel() - last).max() >= least_px:
            last = corners[at].ravel()
            inside = np.clip(corners[at], 0, size)
            is_seen = _area(inside.ravel()) > _LEAST_IN_PICTURE * min(
                _area(last), size[0] * size[1]
            )
            yield times_s[at], Box.from_edges(*inside.ravel()).clipped(size) if is_seen else None


def _views(footage: Footage, steps: range) -> Iterator[range]:
    """The steps in nearly equal parts, shorter where the camera pans."""
    while len(steps) >= _LEAST_STEPS:
        times_s = footage.times_s[steps.start : steps.stop]
        left_s = times_s[-1] - times_s[0]
        count = np.searchsorted(times_s, times_s[0] + left_s / math.ceil(left_s / _VIEW_S), "right")
        centres = moved(camera_poses(footage, steps[:count]), np.divide(footage.size, 2))
        pans = (np.maximum.accumulate(centres) - np.minimum.accumulate(centres)) / footage.size
        least = max(np.searchsorted(times_s, times_s[0] + _LEAST_VIEW_S), _LEAST_STEPS)
        count = max(np.searchsorted(pans.max(1), _MOST_PAN), least)
        count = len(steps) if len(steps) - count < least else count
        yield steps[:count]
        steps = steps[count:]


@dataclass
class _Run:
    """An appearance so far. `corners` are in the picture at its last step."""

    start_s: float
    stop_s: float = 0.0
    found_s: float = 0.0
    salience_s: float = 0.0
    is_over: bool = False
    corners: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    places: list[tuple[float, Box | None]] = field(default_factory=list)
    faces: list[FaceTrack] = field(default_factory=list)

    def extend(
        self,
        view: StabilisedView,
        start_s: float,
        stop_s: float,
        before: np.ndarray,
        candidate: Candidate | None,
    ) -> None:
        """Go on through a view: with a candidate, or else resting at the edges `before`."""
        edges = before
        if candidate is not None:
            if candidate.walks or _overlap(before, candidate.edges[0]) < _SAME_BOX:
                edges = candidate.edges
            self.found_s = stop_s
            self.faces += [one for one in candidate.faces if one not in self.faces]
        corners = moved(view.poses[:, None], edges.reshape(-1, 2, 2))
        self.corners, self.stop_s = corners[-1], stop_s
        self.is_over = stop_s - self.found_s > _HELD_S
        if candidate is not None and candidate.gone_s is not None:
            self.stop_s, self.is_over = max(candidate.gone_s, start_s + _STEP_S), True
        self.salience_s += candidate.salience * (self.stop_s - start_s) if candidate else 0
        times_s = np.concatenate([[start_s], view.times_s[1:]])
        places = boxes_of(corners, times_s, view.footage.size)
        self.places += [place for place in places if place[0] < self.stop_s]

    def appearance(self, footage: Footage, track: Track, others: Sequence[Track]) -> Appearance:
        salience = self.salience_s / (self.stop_s - self.start_s)
        descriptor = describe_player(footage, track, self.faces, self.start_s, self.stop_s, others)
        return Appearance(self.start_s, self.stop_s, track, salience, tuple(self.faces), descriptor)


def _matches(
    running: Sequence[_Run], before: Sequence[np.ndarray], candidates: Sequence[Candidate]
) -> dict[int, Candidate]:
    """The candidate that continues each run: the one with its face, or else at its place."""
    scores = np.zeros((len(running), len(candidates)))
    for (row, column), _ in np.ndenumerate(scores):
        run, candidate = running[row], candidates[column]
        same_face = any(face in run.faces for face in candidate.faces)
        scores[row, column] = _overlap(before[row], candidate.edges[0]) + same_face
    pairs = zip(*linear_sum_assignment(scores, maximize=True), strict=True)
    return {row: candidates[column] for row, column in pairs if scores[row, column] > _SAME_PLACE}


def _area(edges: np.ndarray) -> float:
    return float(np.prod(np.clip(edges[2:] - edges[:2], 0, None)))


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    both = _area(np.concatenate([np.maximum(first, second)[:2], np.minimum(first, second)[2:]]))
    return both / (_area(first) + _area(second) - both + 1e-9)
