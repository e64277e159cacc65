"""Who may be a player within a few seconds of one shot: each person, and whatever else moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from seesep.vision.scan.faces import FaceTrack
from seesep.vision.tracking.people import Person, people_in
from seesep.vision.tracking.stabilisation import StabilisedView
from seesep.vision.tracking.watershed import DEEP_VALLEY, SHALLOW_VALLEY, regions, smoothed

# Of the smoothed root of the speed in picture sides a second.
_LEAST_PEAK, _LIVELY_PEAK = 0.012, 0.06
_LEAST_PEAK_SHARE, _LEAST_MASS_SHARE = 0.085, 0.015  # of the liveliest region's
_BODY_SHARE = 0.35  # of a player's peak: less is the blur around them
_BOX_QUANTILE = 0.01
_LOGO_AREA, _LOGO_MARGIN = 0.03, 0.13  # shares of the picture
_HEAD, _BODY = np.array([-0.6, -0.65, 0.6, 0.75]), np.array([-1.5, -0.8, 1.5, 4.0])  # in face sizes
_PATH_S = 1.0
_HIDDEN_COST = 3.0
_HAND_FACES, _TRUNK_FACES = 2.0, 4.0  # areas of motion: at most a hand's, at least a trunk's
_GAP_CELLS, _DETACHED_SHARE = 2.5, 0.12
_SHOULDERS = np.array([0, 0.9]), np.array([0.9, 0.3])  # their middle and half their size, in faces
_SHOULDERS_SHARE, _ASIDE_FACES = 0.25, 1.5
_ROOT_SPEED_OF_DIFFERENCE, _LEAST_DIFFERENCE = 0.3, 3e-4  # the first makes the two alike in scale
_CLOSE = 0.6  # of a person's reach: all within it is theirs


@dataclass(frozen=True, eq=False)
class Candidate:
    """A person or a moving thing in a stabilised view.

    Attributes:
        edges: Left, top, right and bottom at each step, `(steps, 4)` in the view's pixels.
        salience: From 0 to 1: how large the face or how lively the motion is, beside the others.
        faces: Empty if no face was seen.
        walks: Whether it changes its place.
        gone_s: When it walked out of the picture, if it did.
    """

    edges: np.ndarray
    salience: float
    faces: tuple[FaceTrack, ...] = ()
    walks: bool = False
    gone_s: float | None = None


def find_candidates(view: StabilisedView, at_least: int = 0) -> list[Candidate]:
    """The people, and the regions of motion that are out of every person's reach.

    If they are fewer than `at_least`, moving things are split until there are that many.
    """
    if smoothed(np.sqrt(view.heat)).max() < _LEAST_PEAK or view.is_silent:
        return []
    motion = _motion(view)
    smooth = smoothed(motion)
    points = (np.moveaxis(np.indices(motion.shape)[::-1], 0, -1) + 0.5) * view.cell_px
    coarse, fine = regions(smooth, DEEP_VALLEY), regions(smooth, SHALLOW_VALLEY)
    people = people_in(view)
    owners = _owners(people, points, motion, coarse, fine)
    largest = max((person.place[2] for person in people), default=1.0)
    found = [
        _of_person(view, person, _body(motion, smooth, owners == at), points, largest)
        for at, person in enumerate(people)
    ]
    whole, parts = (
        _things(motion, smooth, np.where(owners < 0, one, -1), points) for one in (coarse, fine)
    )
    choices = (_joined(whole, points), whole, parts)
    things = next((one for one in choices if len(found) + len(one) >= at_least), parts)
    while things and len(found) + len(things) < at_least and _split_widest(things, points):
        pass
    return found + [_of_thing(view, weights, smooth, points) for weights in things]


def _motion(view: StabilisedView) -> np.ndarray:
    """The geometric mean of two measures, as flow and frame differences err in different places."""
    if view.difference is None:
        return np.sqrt(view.heat)
    by_difference = _ROOT_SPEED_OF_DIFFERENCE * np.sqrt(view.difference + _LEAST_DIFFERENCE)
    return np.sqrt(np.sqrt(view.heat) * by_difference)


def _owners(
    people: Sequence[Person],
    points: np.ndarray,
    motion: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
) -> np.ndarray:
    """The person whom each cell belongs to, or -1.

    A region is a person's if most of its motion is within reach, or if it hangs on to such a
    region, as the end of a bow does.
    """
    if not people:
        return np.full(motion.shape, -1)
    distances = np.stack([person.distance(points) for person in people])

    def mostly(labels: np.ndarray, cells: np.ndarray) -> np.ndarray:
        part, whole = (np.bincount(labels.ravel(), one.ravel()) for one in (motion * cells, motion))
        return (part > whole / 2)[labels]

    taken = mostly(fine, distances.min(0) < 1)
    is_open = np.any([person.is_open_to(points) for person in people], axis=0)
    taken |= (mostly(coarse, taken) & mostly(fine, is_open)) | (distances.min(0) < _CLOSE)
    # As under Gaussians, a small person has the better claim at the same relative distance.
    costs = distances**2 + 0.5 * np.log([person.place[2] for person in people])[:, None, None]
    for cost, person in zip(costs, people, strict=True):
        face = np.square(points - person.place[:2]).sum(-1).argmin()
        cost -= coarse == coarse.flat[face]
        cost += _HIDDEN_COST * np.any([other.hides(person, points) for other in people], axis=0)
    owners = np.where(taken, costs.argmin(0), -1)
    for at, person in enumerate(people):
        owners[(owners == at) & _detached(person, points, motion * (owners == at))] = -1
    return owners


def _detached(person: Person, points: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """The cells of lively things that lie within a person's reach and yet are not theirs.

    A still gap parts each from the person. It is above their head, or else an arm would bridge the
    gap: it is beside them and their shoulders move, or larger than a hand and their trunk moves.
    """
    x, y, side = person.place
    at_face = np.abs(points - (x, y)).max(-1) < side / 2
    lively = motion > _BODY_SHARE * smoothed(motion).max()
    blobs, count = ndimage.label(lively | at_face, np.ones((3, 3)))
    if count < 2 or not at_face.any() or person.walks:
        return np.zeros(motion.shape, bool)
    own, numbers = blobs[at_face][0], np.arange(count + 1)
    masses, areas = (np.bincount(blobs.ravel(), one) for one in (motion.ravel(), None))
    faces = areas * np.prod(2 * points[0, 0]) / side**2
    is_large = (faces > _HAND_FACES) & (faces[own] > _TRUNK_FACES)
    is_above = ndimage.mean(points[..., 1], blobs, numbers) < y - side
    at_shoulders = (np.abs((points - (x, y)) / side - _SHOULDERS[0]) < _SHOULDERS[1]).all(-1)
    is_aside = np.abs(ndimage.mean(points[..., 0], blobs, numbers) - x) > _ASIDE_FACES * side
    is_aside &= (blobs[at_shoulders] == own).sum() > _SHOULDERS_SHARE * at_shoulders.sum()
    from_own = ndimage.distance_transform_edt(blobs != own)
    apart = (ndimage.minimum(from_own, blobs, numbers) > _GAP_CELLS) & (numbers > 0)
    apart &= (masses > _DETACHED_SHARE * masses[own]) & (is_above | is_large | is_aside)
    return (
        apart[blobs]
        if not apart.any()
        else ndimage.distance_transform_edt(~apart[blobs]) < from_own
    )


def _body(motion: np.ndarray, smooth: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The motion of a region, without its faint surroundings."""
    return motion * (region & (motion > _BODY_SHARE * smooth.max(where=region, initial=0)))


def _things(
    motion: np.ndarray, smooth: np.ndarray, labels: np.ndarray, points: np.ndarray
) -> list[np.ndarray]:
    """The motion of each region that moves enough, and is no logo or clock in a margin."""
    bodies = [_body(motion, smooth, labels == label) for label in np.unique(labels[labels >= 0])]
    bodies = [body for body in bodies if np.count_nonzero(body) >= 3]
    most, size = max((body.sum() for body in bodies), default=0), points[-1, -1] + points[0, 0]
    kept = []
    for body in bodies:
        peak, edges = smoothed(body).max(), _enclosing(points, body) / np.tile(size, 2)
        centre, area = (edges[:2] + edges[2:]) / 2, np.prod(edges[2:] - edges[:2])
        in_margin = area < _LOGO_AREA and np.minimum(centre, 1 - centre).min() < _LOGO_MARGIN
        is_lively = peak >= max(_LEAST_PEAK, _LEAST_PEAK_SHARE * smooth.max())
        if is_lively and body.sum() >= _LEAST_MASS_SHARE * most and not in_margin:
            kept.append(body)
    return kept


def _joined(things: Sequence[np.ndarray], points: np.ndarray) -> list[np.ndarray]:
    """Things whose boxes touch side by side are one, as the two ends of an accordion are."""
    joined, cell_px = list[np.ndarray](), 2 * points[0, 0, 0]
    for body in things:
        for at, other in enumerate(joined):
            first, second = _enclosing(points, body), _enclosing(points, other)
            across, down = np.minimum(first, second)[2:] - np.maximum(first, second)[:2]
            if (
                across > -1.5 * cell_px
                and down > min(np.ptp(first[1::2]), np.ptp(second[1::2])) / 2
            ):
                joined[at] = other + body
                break
        else:
            joined.append(body)
    return joined


def _split_widest(things: list[np.ndarray], points: np.ndarray) -> bool:
    """Halve the thing with the most scatter, across rather than down, as players sit in a row."""
    means = [np.average(points, (0, 1), body) for body in things]
    scatter = np.array(
        [np.tensordot(body, (points - mean) ** 2) for body, mean in zip(things, means, strict=True)]
    )
    at, axis = np.unravel_index((scatter * (1, 0.25)).argmax(), scatter.shape)
    beyond = points[..., axis] > means[at][axis]
    halves = [things[at] * beyond, things[at] * ~beyond]
    if not all(half.any() for half in halves):
        return False
    things[at : at + 1] = halves
    return True


def _enclosing(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The edges around the weight of the cells, without strays."""
    spans = []
    for centres, along in ((points[0, :, 0], weights.sum(0)), (points[:, 0, 1], weights.sum(1))):
        shares = np.cumsum(along) / along.sum()
        ends = centres[np.searchsorted(shares, (_BOX_QUANTILE, 1 - _BOX_QUANTILE))]
        spans.append(ends + np.array([-1, 1]) * centres[0])
    return np.array(spans).T.ravel()


def _of_person(
    view: StabilisedView, person: Person, body: np.ndarray, points: np.ndarray, largest: float
) -> Candidate:
    place, salience = person.place, float(person.place[2] / largest)
    if person.walks:
        path, face = _slowly(person.places, view), person.faces[-1]
        x, _, size = face.places[-1]
        has_left = face.times_s[-1] < view.times_s[-1] and min(x, view.footage.size[0] - x) < size
        edges = np.tile(path[:, :2], 2) + _BODY * path[:, 2:]
        return Candidate(
            edges, salience, person.faces, True, face.times_s[-1] if has_left else None
        )
    edges = np.tile(place[:2], 2) + _HEAD * place[2]
    if body.any():
        moving = _enclosing(points, body)
        edges = np.concatenate([np.minimum(edges, moving)[:2], np.maximum(edges, moving)[2:]])
    return Candidate(np.tile(edges, (len(view.steps), 1)), salience, person.faces)


def _of_thing(
    view: StabilisedView, body: np.ndarray, smooth: np.ndarray, points: np.ndarray
) -> Candidate:
    """Its box moves if, at any one time, its motion covers only a part of its way."""
    salience = min(1.0, float(smoothed(body).max() / max(0.5 * smooth.max(), _LIVELY_PEAK)))
    edges = np.tile(_enclosing(points, body), (len(view.steps), 1))
    within = ndimage.binary_dilation(body > 0, iterations=2)
    across = _slowly((view.root_speed**2 * within).sum(1), view, _PATH_S / 4)
    weights, x = across.sum(1) + 1e-12, points[0, :, 0]
    path = across @ x / weights
    spread = np.sqrt(np.average(across @ x**2 / weights - path**2, weights=weights))
    slope, _ = np.polyfit(view.times_s, path, 1, w=np.sqrt(weights)) if len(path) > 8 else (0, 0)
    travel = abs(slope) * np.ptp(view.times_s)
    if travel < 5 * spread or travel < 0.5 * (edges[0, 2] - edges[0, 0]):
        return Candidate(edges, salience)
    path = _slowly(weights * path, view) / _slowly(weights, view)
    edges[:, ::2] = path[:, None] + 2.2 * spread * np.array([-1, 1])
    last = np.flatnonzero(weights > 0.05 * weights.max())[-1]
    has_left = (
        last < len(path) - 1 and min(path[last], view.footage.size[0] - path[last]) < 4 * spread
    )
    return Candidate(edges, salience, walks=True, gone_s=view.times_s[last] if has_left else None)


def _slowly(values: np.ndarray, view: StabilisedView, width_s: float = _PATH_S / 2) -> np.ndarray:
    """`(steps, ...)` smoothed over time."""
    steps = width_s * len(values) / (np.ptp(view.times_s) or 1.0)
    return ndimage.gaussian_filter1d(values, steps, axis=0, mode="nearest")
