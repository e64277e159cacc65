"""Re-identification: joins a player's appearances in different shots into one track."""

from collections.abc import Sequence

import numpy as np

from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.player import Player

# For each measure of likeness: the cosine that says nothing, and the nats for a unit above it.
# They are a logistic regression on 1,034 pairs from scenes with cuts.
_FEATURES, _COLOURS = (0.41, 11.0), (0.55, 7.0)
_SURE = 0.5  # under this, an appearance counts for little among the players of a shot


def in_view(appearances: Sequence[Appearance], times_s: np.ndarray) -> np.ndarray:
    """How many players are seen at each time. A doubtful one counts for little."""
    counts = np.zeros(len(times_s))
    for one in appearances:
        during = np.flatnonzero((times_s >= one.start_s) & (times_s < one.stop_s))
        weight = 1 if one.sureness >= _SURE else 0.1
        counts[during] += [weight * (one.track.at(times_s[at]) is not None) for at in during]
    return counts


def link(appearances: Sequence[Appearance], boxed_count: int = 0) -> list[Player]:
    """Group appearances into players. Two that are seen at the same time are never one.

    Args:
        appearances: Of all shots.
        boxed_count: So many of the first are different players, who come first in the result.
    """
    if not appearances:
        return []
    starts_s, stops_s = np.array([(one.start_s, one.stop_s) for one in appearances]).T
    together = (starts_s[:, None] < stops_s - 1e-6) & (stops_s[:, None] > starts_s + 1e-6)
    company = in_view(appearances, (starts_s + stops_s) / 2).round()
    scores = _likeness(appearances)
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
    described = {at: one.descriptor for at, one in enumerate(appearances) if one.descriptor}
    scores = np.full((len(appearances),) * 2, -np.inf, np.float32)
    scores[np.ix_(list(described), list(described))] = 0
    colours = {at: one.colours for at, one in described.items()}
    features = {at: one.features for at, one in described.items() if one.features is not None}
    for vectors, (neutral, slope) in ((colours, _COLOURS), (features, _FEATURES)):
        if vectors:
            stacked = np.stack(list(vectors.values()), dtype=np.float32)
            scores[np.ix_(list(vectors), list(vectors))] += slope * (stacked @ stacked.T - neutral)
    return scores
