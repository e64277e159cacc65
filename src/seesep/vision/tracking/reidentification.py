"""Re-identification: joins a player's appearances in different shots into one track."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.objects import class_shares
from seesep.vision.tracking.player import Player

# For each measure of likeness: the value that says nothing, and the nats for a unit above it.
_FEATURES, _COLOURS, _PORTRAITS = (0.72, 12.0), (0.8, 6.0), (0.88, 6.0)
_SAME_CLASS_NATS = 2.5
_SAME_CAST_NATS = 3.2  # another shot most likely shows some of those of a wide shot
_LIKE_HANDS_NATS, _HANDS_APART = -1.0, 2.0  # the second in sizes of a box
_SAME_INSTRUMENT = 0.2  # the probability that both are seen with the same class
_RARE = 0.2  # of the time for which a player is seen
_LEAST_SALIENCE = 0.5  # for a moving thing to count as a player in a shot


def in_view(appearances: Sequence[Appearance], times_s: np.ndarray) -> np.ndarray:
    """How many players are seen at each time. A faint moving thing counts for little."""
    counts = np.zeros(len(times_s))
    for one in appearances:
        during = np.flatnonzero((times_s >= one.start_s) & (times_s < one.stop_s))
        weight = 1 if one.faces or one.salience >= _LEAST_SALIENCE else 0.1
        counts[during] += [weight * (one.track.at(times_s[at]) is not None) for at in during]
    return counts


def most_in_view(players: Sequence[Player]) -> int:
    """How many of them are ever seen at one time."""
    appearances = [one for player in players for one in player.appearances]
    middles_s = np.array([(one.start_s + one.stop_s) / 2 for one in appearances])
    return max(sum(one.track.at(time_s) is not None for one in players) for time_s in middles_s)


def may_share_an_instrument(first: Player, second: Player) -> bool:
    """Whether two that are close together may be one player's hands, or a player and their piano.

    Hands look alike. The moving part of an instrument is seen as the one that its player has.
    """
    if first.has_face and second.has_face:
        return False
    classes = class_shares(np.stack([first.objects, second.objects]))
    is_same = classes[0] @ classes[1] > _SAME_INSTRUMENT
    if first.has_face or second.has_face:
        return bool(is_same and _close_together(first, second))
    return any(_likeness(pair)[0, 1] > _LIKE_HANDS_NATS for pair in _close_together(first, second))


def may_be_part_of(thing: Player, whole: Player) -> bool:
    """Whether a thing with no face is found beside a player in only a few of their shots."""
    is_rare = not thing.has_face and thing.seen_s < _RARE * whole.seen_s
    return is_rare and bool(_close_together(thing, whole))


def _close_together(first: Player, second: Player) -> list[tuple[Appearance, Appearance]]:
    """Their appearances that are seen at one time and near each other."""
    pairs = []
    for one, other in product(first.appearances, second.appearances):
        start_s, stop_s = max(one.start_s, other.start_s), min(one.stop_s, other.stop_s)
        if start_s >= stop_s:
            continue
        box, beside = (own.track.at((start_s + stop_s) / 2) for own in (one, other))
        if box and beside:
            apart = np.hypot(*np.subtract(box.centre, beside.centre))
            if apart < _HANDS_APART * max(*box[2:], *beside[2:]):
                pairs.append((one, other))
    return pairs


def link(
    appearances: Sequence[Appearance], boxed_count: int = 0, by_sound: np.ndarray | None = None
) -> list[Player]:
    """Group appearances into players. Two that are seen at the same time are never one.

    Args:
        appearances: Of all shots.
        boxed_count: So many of the first are different players, who come first in the result.
        by_sound: Further evidence that two are one, in nats `(appearances, appearances)`.
    """
    if not appearances:
        return []
    starts_s, stops_s = np.array([(one.start_s, one.stop_s) for one in appearances]).T
    together = (starts_s[:, None] < stops_s - 1e-6) & (stops_s[:, None] > starts_s + 1e-6)
    company = in_view(appearances, (starts_s + stops_s) / 2).round()
    scores = _likeness(appearances)
    # Only two shots of one player each are as likely to show two people, as in an interview.
    scores[(company[:, None] != company) | (company > 1)] += _SAME_CAST_NATS
    scores += 0 if by_sound is None else by_sound
    # Per player and appearance: the best score with any of the player's, and whether they clash.
    groups, best, clashes = [[at] for at in range(boxed_count)], scores.copy(), together.copy()
    order = sorted(
        range(boxed_count, len(scores)), key=lambda at: (-company[at], starts_s[at] - stops_s[at])
    )
    waiting = np.arange(len(scores)) >= boxed_count
    for first in order:
        while waiting[first]:
            rivals = np.flatnonzero(together[first] & waiting | (np.arange(len(scores)) == first))
            offers = np.where(clashes[: len(groups), rivals], -np.inf, best[: len(groups), rivals])
            if offers.max(initial=0) > 0:
                player, rival = np.unravel_index(offers.argmax(), offers.shape)
                at = rivals[rival]
                groups[player].append(at)
                best[player] = np.maximum(best[player], scores[at])
                clashes[player] |= together[at]
            else:
                at = first
                best[len(groups)], clashes[len(groups)] = scores[at], together[at]
                groups.append([at])
            waiting[at] = False
    return [Player(tuple(appearances[at] for at in sorted(group))) for group in groups]


def _likeness(appearances: Sequence[Appearance]) -> np.ndarray:
    """The evidence of their descriptors that two are one player, in nats."""
    known = [at for at, one in enumerate(appearances) if one.descriptor]
    descriptors = [one.descriptor for one in appearances if one.descriptor]
    scores = np.full((len(appearances),) * 2, -2 * _SAME_CAST_NATS, np.float32)
    if not descriptors:
        return scores

    def nats(vectors: Sequence[np.ndarray], neutral: float, slope: float) -> np.ndarray:
        stacked = np.stack(vectors, dtype=np.float32)
        return slope * (stacked @ stacked.T - neutral)

    colours = nats([descriptor.colours for descriptor in descriptors], *_COLOURS)
    faces = [at for at, descriptor in enumerate(descriptors) if descriptor.portrait is not None]
    if portraits := [
        descriptor.portrait for descriptor in descriptors if descriptor.portrait is not None
    ]:
        colours[np.ix_(faces, faces)] += nats(portraits, *_PORTRAITS)
        colours[np.ix_(faces, faces)] /= 2
    classes = class_shares(np.stack([descriptor.objects for descriptor in descriptors])).astype(
        np.float32
    )
    agreement = 2 * classes @ classes.T - np.outer(classes.sum(1), classes.sum(1))
    features = nats([descriptor.features for descriptor in descriptors], *_FEATURES)
    # Two violinists agree in their class too, so agreement counts for less than disagreement.
    by_class = _SAME_CLASS_NATS * np.minimum(agreement, 0.4 * agreement)
    scores[np.ix_(known, known)] = features + colours + by_class
    return scores
