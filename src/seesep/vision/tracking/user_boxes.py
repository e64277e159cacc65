"""The players whom a user chose with boxes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from seesep.media import Box, Track
from seesep.vision.scan.footage import Footage
from seesep.vision.scan.shots import Shot
from seesep.vision.tracking.appearances import Appearance, boxes_of
from seesep.vision.tracking.reidentification import in_view
from seesep.vision.tracking.stabilisation import camera_poses, moved

_TRIED_EVERY_S, _MOST_TRIES_IN_SHOT = 0.5, 40
_LEAST_FIT = 0.1


def with_user_boxes(
    footage: Footage, found: Sequence[Appearance], boxes: Sequence[Box]
) -> tuple[list[Appearance], float]:
    """An appearance for each box and then the others, and the time at which the boxes hold.

    That is a time at which the most players are seen; among such times, the one that the boxes
    fit best. Whatever was found inside a box belongs to the player of that box.
    """
    tried = [(shot, time_s) for shot in footage.shots for time_s in _times_s(shot)]
    counts = in_view(found, np.array([time_s for _, time_s in tried])).round()

    def merit(at: int) -> tuple[bool, float, float, float]:
        shot, time_s = tried[at]
        fits = [fit for _, fit in _matches(found, boxes, time_s).values()]
        return len(fits) == len(boxes), counts[at], round(sum(fits), 2), shot.duration_s

    shot, time_s = tried[max(range(len(tried)), key=merit)]
    matches = {at: one for at, (one, _) in _matches(found, boxes, time_s).items()}
    boxed = [_follow(footage, shot, time_s, box, matches.get(at)) for at, box in enumerate(boxes)]

    def owner(one: Appearance) -> int | None:
        if not (spans := list(one.track.spans(shot.start_s, shot.stop_s))):
            return None
        middle_s, _, own = spans[len(spans) // 2]
        places = enumerate(other.track.at(middle_s) for other in boxed)
        holding = (at for at, place in places if place and place.contains(*own.centre))
        return next((at for at, match in matches.items() if match is one), next(holding, None))

    return boxed + [one for one in found if owner(one) is None], time_s


def _times_s(shot: Shot) -> np.ndarray:
    count = int(np.clip(shot.duration_s / _TRIED_EVERY_S, 1, _MOST_TRIES_IN_SHOT))
    return shot.start_s + (np.arange(count) + 0.5) * shot.duration_s / count


def _matches(
    found: Sequence[Appearance], boxes: Sequence[Box], time_s: float
) -> dict[int, tuple[Appearance, float]]:
    """For each box that has one, the appearance that it holds at a time, and how well they fit."""
    seen = [(one, one.track.at(time_s)) for one in found if one.start_s <= time_s < one.stop_s]
    fits = np.zeros((len(boxes), len(seen)))
    for (row, column), _ in np.ndenumerate(fits):
        box, (one, own) = boxes[row], seen[column]
        if own is not None and (box.contains(*own.centre) or own.contains(*box.centre)):
            fit = box.shared_area(own) / np.sqrt(box.area * own.area)
            fits[row, column] = fit * (1 + one.sureness) / 2
    pairs = zip(*linear_sum_assignment(fits, maximize=True), strict=True)
    return {row: (seen[at][0], fits[row, at]) for row, at in pairs if fits[row, at] > _LEAST_FIT}


def _follow(
    footage: Footage, shot: Shot, time_s: float, box: Box, match: Appearance | None
) -> Appearance:
    """The box moves with the background. If the player walks out of it, their own box is taken."""
    places: list[tuple[float, Box | None]] = [(shot.start_s, box)]
    if steps := footage.steps(shot.start_s, shot.stop_s):
        times_s, poses = (
            footage.times_s[steps.start : steps.stop].copy(),
            camera_poses(footage, steps),
        )
        poses = poses @ np.linalg.inv(poses[np.abs(times_s - time_s).argmin()])
        corners = moved(poses[:, None], _corners(box))
        at_first = match and match.track.at(time_s)
        for at, step_s in enumerate(times_s):
            own = match and match.track.at(step_s)
            if own and at_first and not _is_within(own, at_first, corners[at], box):
                corners[at] = _corners(own)
        times_s[0] = shot.start_s
        places = list(boxes_of(corners, times_s, footage.size))
    track = Track.through([*places, (shot.stop_s, None)])
    size = math.sqrt(box.area) / footage.side_px
    found = match or Appearance(0, 0, track)
    return replace(
        found, start_s=shot.start_s, stop_s=shot.stop_s, track=track, sureness=1.0, size=size
    )


def _corners(box: Box) -> np.ndarray:
    return np.array([box[:2], np.add(box[:2], box[2:])], float)


def _is_within(own: Box, at_first: Box, corners: np.ndarray, box: Box) -> bool:
    """Whether a player has moved by less than half of the box, apart from the camera's motion."""
    shift = np.subtract(own.centre, at_first.centre) - (corners.mean(0) - box.centre)
    return bool((np.abs(shift) < np.maximum(box[2:], at_first[2:]) / 2).all())
