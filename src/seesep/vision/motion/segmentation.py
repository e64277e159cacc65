"""Groups point trajectories that move together, by a multicut (Keuper, Andres and Brox 2015)."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import cdist

from seesep.vision.motion.multicut import multicut
from seesep.vision.motion.trajectories import SPACING_PX, TrackedPoints

MAX_NODES = 300
MIN_SHARED_STEPS = 3
NEAR_EDGES, FAR_EDGES = 12, 8
SMOOTHING_STEPS = 5
NOISE_SHARE = 0.3  # of a brisk speed in this shot, so that lips and drumsticks both divide
MIN_NOISE_PX_PER_S = 1.0
MIN_TRACKS = 5
BRISK_QUANTILE = 0.75  # of a track's speeds; its very fastest step is often an error of flow
MATCH_S = 0.2  # a difference in velocity counts as the distance it opens in this time


def segment_trajectories(sightings: TrackedPoints) -> np.ndarray:
    """The cluster of each row, numbered from 0.

    The multicut runs on at most `MAX_NODES` trajectories, drawn in proportion to how far they
    travel, which bounds its time. Each remaining trajectory, and those of clusters
    too small to trust, joins the trajectory that is most like it in place and velocity.
    """
    if len(sightings.track) == 0:
        return np.empty(0, int)
    tracks = np.unique(sightings.track, return_inverse=True)[1]
    sightings = sightings._replace(track=tracks, step=sightings.step - sightings.step.min())
    labels = np.full(tracks.max() + 1, -1)
    rng = np.random.default_rng(0)  # a cue of the picture alone, the same for every method's seed
    nodes = _choose_nodes(sightings, rng)
    if len(nodes) < MIN_TRACKS:
        return np.zeros(len(tracks), int)
    found = multicut(edge_costs(sightings, nodes, rng))
    labels[nodes] = np.where(np.bincount(found)[found] >= MIN_TRACKS, found, -1)
    if labels.max() < 0:
        return np.zeros(len(tracks), int)
    return np.unique(_adopt_the_rest(sightings, labels)[tracks], return_inverse=True)[1]


def edge_costs(sightings: TrackedPoints, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The log-odds that two of the tracks `nodes` belong together, `(nodes, nodes)`.

    Only a difference in motion, at its largest over their shared time, can repel two tracks;
    nearness and a like brightness add attraction. The form is the paper's and the weights are
    ours. Tracks are linked to their nearest contemporaries and to a few drawn at random.
    """
    node_of = np.full(sightings.track.max() + 1, -1)
    node_of[nodes] = np.arange(len(nodes))
    seen = sightings.rows(node_of[sightings.track] >= 0)
    table = np.zeros((7, len(nodes), sightings.step.max() + 1), np.float32)
    columns = (
        *seen.position.T,
        seen.grey,
        *seen.velocity.T,
        seen.variation,
        np.ones_like(seen.grey),
    )
    table[:, node_of[seen.track], seen.step] = columns
    alive = table[6]
    means = table[:3].sum(axis=2) / alive.sum(axis=1)
    smooth = uniform_filter1d(table[3:], SMOOTHING_STEPS, axis=2, mode="constant")
    across, down, variation = smooth[:3] / np.maximum(smooth[3], 1e-3)
    brisk = np.quantile(np.hypot(across, down)[alive > 0], 0.9)
    noise = max(NOISE_SHARE * float(brisk), MIN_NOISE_PX_PER_S)

    a, b = _edges(means[:2].T, alive @ alive.T >= MIN_SHARED_STEPS, rng)
    shared = alive[a] * alive[b]
    apart = np.hypot(across[a] - across[b], down[a] - down[b])
    motion = (shared * apart / (noise + np.minimum(variation[a], variation[b]))).max(axis=1)
    gaps = np.hypot(table[0, a] - table[0, b], table[1, a] - table[1, b])
    distance = (shared * gaps).sum(axis=1) / shared.sum(axis=1) / SPACING_PX
    contrast = np.abs(means[2, a] - means[2, b]) * 100 / 255
    odds = np.maximum(6 - distance - 0.1 * contrast, 2) - motion
    costs = np.zeros((len(nodes), len(nodes)))
    costs[a, b] = costs[b, a] = np.clip(odds, -10, 6)
    return costs


def _choose_nodes(sightings: TrackedPoints, rng: np.random.Generator) -> np.ndarray:
    lengths = np.bincount(sightings.track)
    travel = np.bincount(sightings.track, np.hypot(*sightings.velocity.T))
    usable = np.flatnonzero((lengths >= MIN_SHARED_STEPS) & (travel > 0))
    if len(usable) <= MAX_NODES:
        return usable
    return rng.choice(usable, MAX_NODES, replace=False, p=travel[usable] / travel[usable].sum())


def _edges(
    places: np.ndarray, coexist: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    np.fill_diagonal(coexist, False)
    linked = np.zeros_like(coexist)
    for keys, count in (
        (cdist(places, places), NEAR_EDGES),
        (rng.random(coexist.shape), FAR_EDGES),
    ):
        first = np.argsort(np.where(coexist, keys, np.inf), axis=1)[:, :count]
        np.put_along_axis(linked, first, True, axis=1)
    return np.nonzero(np.triu((linked | linked.T) & coexist))


def _adopt_the_rest(sightings: TrackedPoints, labels: np.ndarray) -> np.ndarray:
    """Label each unlabelled track by the most similar labelled point, at a brisk moment."""
    features = np.hstack([sightings.position, MATCH_S * sightings.velocity])
    known = np.flatnonzero(labels[sightings.track] >= 0)
    by_speed = np.lexsort((np.hypot(*sightings.velocity.T), sightings.track))
    lengths = np.bincount(sightings.track)
    telling = by_speed[np.cumsum(lengths) - lengths + (BRISK_QUANTILE * (lengths - 1)).astype(int)]
    orphans, labels = telling[labels < 0], labels.copy()
    for step in np.unique(sightings.step[orphans]):
        asking = orphans[sightings.step[orphans] == step]
        steps_away = np.abs(sightings.step[known] - step)
        peers = known[steps_away == steps_away.min()]
        nearest = peers[cdist(features[asking], features[peers], "sqeuclidean").argmin(axis=1)]
        labels[sightings.track[asking]] = labels[sightings.track[nearest]]
    return labels
