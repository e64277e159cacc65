"""Follows each detection and each moving thing through its shot."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from seesep.media import Box, Track
from seesep.vision.pretrained.detector import Detection, Kind, area, shared_area
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.scan.footage import Footage
from seesep.vision.scan.shots import Shot
from seesep.vision.tracking.descriptors import Descriptor
from seesep.vision.tracking.moving_things import liveliness, moving_things
from seesep.vision.tracking.stabilisation import StabilisedView, camera_poses, moved

_VIEW_S, _LEAST_STEPS = 8.0, 4
_HELD_S = 12.0  # one who is not found again is taken to stay for this long
_MOST_MOVE = 1.5  # in sizes of a box, between two sightings
_STEP_S, _LEAST_MOVE, _LEAST_IN_PICTURE = 0.1, 0.01, 0.3


@dataclass(frozen=True, eq=False)
class Appearance:
    """One person or thing, for as long as it is followed within a shot.

    Attributes:
        sureness: The mean score of its detections, with 0 for each time that it was missed.
        size: The root of its box's share of the frame.
        liveliness: How much it moves, from 0 to 1.
        descriptor: None if no key frame shows it.
    """

    start_s: float
    stop_s: float
    track: Track
    kind: Kind = "motion"
    sureness: float = 0.0
    size: float = 0.0
    liveliness: float = 0.0
    faces: tuple[FaceTrack, ...] = ()
    descriptor: Descriptor | None = None

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s

    @property
    def salience(self) -> float:
        """How surely, how large and how lively it is seen."""
        return self.sureness * math.sqrt(self.size * (self.liveliness + 0.1))


@dataclass
class _Chain:
    """Sightings of one thing. Their edges are in the picture at the shot's first step."""

    times_s: list[float] = field(default_factory=list)
    sightings: list[Detection] = field(default_factory=list)

    def edges_at(self, times_s: np.ndarray | float) -> np.ndarray:
        known = np.transpose([sighting.edges for sighting in self.sightings])
        return np.stack([np.interp(times_s, self.times_s, edge) for edge in known], -1)

    def is_held_at(self, time_s: float) -> bool:
        return self.times_s[0] - _HELD_S <= time_s <= self.times_s[-1] + _HELD_S


def appearances_in(footage: Footage, shot: Shot, at_least: int = 0) -> list[Appearance]:
    """Those of a shot, not yet described. Motion is split further to find `at_least` so many."""
    steps = footage.steps(shot.start_s, shot.stop_s)
    times_s = footage.times_s[steps.start : steps.stop] if steps else np.array([shot.start_s])
    poses = camera_poses(footage, steps) if steps else np.eye(3)[None]

    def pose_at(time_s: float) -> np.ndarray:
        return poses[min(int(np.searchsorted(times_s, time_s)), len(poses) - 1)]

    keys = footage.keys_between(shot.start_s, shot.stop_s)
    detected: list[_Chain] = []
    for key in keys:
        _extend(detected, key.time_s, key.detections, np.linalg.inv(pose_at(key.time_s)))

    things: list[_Chain] = []
    lively: dict[int, list[float]] = {}
    middles_s = []
    for view in (StabilisedView(footage, part) for part in _views(steps, shot.duration_s)):
        middles_s.append(time_s := float(view.times_s.mean()))
        to_view = np.linalg.inv(view.poses[0]) @ pose_at(view.times_s[0])
        boxes = [
            _mapped(to_view, chain.edges_at(time_s))
            for chain in detected
            if chain.is_held_at(time_s)
        ]
        found = moving_things(view, boxes, at_least - len(boxes))
        _extend(things, time_s, found, np.linalg.inv(to_view))
        for chain in (chain for chain in (*detected, *things) if chain.is_held_at(time_s)):
            edges = _mapped(to_view, chain.edges_at(time_s))
            lively.setdefault(id(chain), []).append(liveliness(view, edges))

    appearances = []
    for chain in (*detected, *things):
        start_s = max(shot.start_s, chain.times_s[0] - _HELD_S)
        stop_s = min(shot.stop_s, chain.times_s[-1] + _HELD_S)
        during = (times_s >= start_s) & (times_s < stop_s)
        corners = moved(poses[during, None], chain.edges_at(times_s[during]).reshape(-1, 2, 2))
        places = boxes_of(corners, np.append(start_s, times_s[during][1:]), footage.size)
        kind = chain.sightings[0].kind
        looked_s = middles_s if kind == "motion" else [key.time_s for key in keys]
        appearances.append(
            Appearance(
                start_s,
                stop_s,
                Track.through([*places, (stop_s, None)]),
                kind,
                sum(one.score for one in chain.sightings) / sum(map(chain.is_held_at, looked_s)),
                math.sqrt(np.median([area(one.ravel()) for one in corners])) / footage.side_px,
                float(np.mean(lively.get(id(chain), 0.0))),
            )
        )
    return [one for one in appearances if any(one.track.boxes)]


def boxes_of(
    corners: np.ndarray, times_s: np.ndarray, size: tuple[int, int]
) -> Iterator[tuple[float, Box | None]]:
    """Places for a `Track` from `(steps, 2, 2)` corners. Changes too small to see are left out."""
    last, least_px = np.full(4, np.inf), _LEAST_MOVE * math.sqrt(size[0] * size[1])
    for at in np.unique(times_s // _STEP_S, return_index=True)[1]:
        if np.abs(corners[at].ravel() - last).max() >= least_px:
            last = corners[at].ravel()
            inside = np.clip(corners[at], 0, size)
            is_seen = area(inside.ravel()) > _LEAST_IN_PICTURE * min(area(last), size[0] * size[1])
            yield times_s[at], Box.from_edges(*inside.ravel()).clipped(size) if is_seen else None


def _views(steps: range, duration_s: float) -> list[range]:
    """The steps in equal parts."""
    ends = np.linspace(0, len(steps), math.ceil(duration_s / _VIEW_S) + 1).astype(int)
    return [steps[first:last] for first, last in pairwise(ends) if last - first >= _LEAST_STEPS]


def _extend(
    chains: list[_Chain], time_s: float, found: Sequence[Detection], to_shot: np.ndarray
) -> None:
    """Add each sighting to the chain of its kind that it is nearest to, or begin a new one."""
    found = [sighting._replace(edges=_mapped(to_shot, sighting.edges)) for sighting in found]
    recent = [chain for chain in chains if chain.is_held_at(time_s)]
    gains = np.zeros((len(recent), len(found)))
    for (row, column), _ in np.ndenumerate(gains):
        last, new = recent[row].sightings[-1], found[column]
        smaller, larger = sorted((area(last.edges), area(new.edges)))
        move = np.abs(new.edges - last.edges).mean() / math.sqrt(larger + 1e-9)
        overlap = shared_area(last.edges, new.edges) / (smaller + 1e-9)
        gains[row, column] = (last.kind == new.kind) * max(overlap / 2 + _MOST_MOVE / 2 - move, 0)
    pairs = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
    continued = {column: recent[row] for row, column in pairs if gains[row, column] > 0}
    for column, sighting in enumerate(found):
        if column not in continued:
            chains.append(continued.setdefault(column, _Chain()))
        continued[column].times_s.append(time_s)
        continued[column].sightings.append(sighting)


def _mapped(pose: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return moved(pose, edges.reshape(2, 2)).ravel()
