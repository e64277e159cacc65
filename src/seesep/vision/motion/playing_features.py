"""The 20 flow features that tell playing from resting (Dinesh et al. 2017, sections 2.1.3-4).

The paper works in pixels per frame on one size of video. Here each player's flow is brought to a
fixed grid, measured in units of that player's high-motion threshold and put on a fixed clock,
so that one classifier serves any resolution and frame rate.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import cv2
import numpy as np

from seesep.dsp.resampling import resample_motion
from seesep.media import Box, Track
from seesep.scene import Scene
from seesep.vision.motion.cues import player_flows

FEATURES = 20
STEP_S = 0.04
_GRID = 64
_LOWEST_THRESHOLD = 0.01  # in box sides a second; below it, flow is noise
_GREY_LEVELS = 8
_WHITE_SPEED = 4.0  # in thresholds: the top grey level of the co-occurrence matrix
_KEPT_PLAYER_S = 240.0  # up to this much flow is held in memory, and more is computed twice

Field = tuple[int, float, np.ndarray]  # player, time, and velocity in box sides a second


def playing_features(scene: Scene, boxes: Sequence[Box | Track]) -> np.ndarray:
    """Each player's features `(players, FEATURES, steps)`; step k is at `k * STEP_S` seconds."""
    return scene.cue(_playing_features, tuple(boxes))


def frame_features(velocity: np.ndarray) -> np.ndarray:
    """The features of one frame's high-motion pixels, all 0 if it has none.

    Args:
        velocity: `(rows, columns, 2)` in units of the high-motion threshold.

    Returns:
        (a) mean, variance and deviation of the flow in x and y; (b) those of its magnitude; (c) the
        summed magnitude per pixel of the region; (d) both eigenvectors and eigenvalues of the
        flow's covariance; (e) `cooccurrence_statistics` of the magnitude.
    """
    speed = np.hypot(velocity[..., 0], velocity[..., 1])
    high = speed > 1
    if not high.any():
        return np.zeros(FEATURES)
    flow = np.vstack([velocity[high].T, speed[high]]).astype(np.float64)
    mean, covariance = flow.mean(1), np.cov(flow, bias=True)
    moments = np.stack([mean, covariance.diagonal(), np.sqrt(covariance.diagonal())], 1)
    values, vectors = np.linalg.eigh(covariance[:2, :2])
    grey = np.minimum(speed * high * (_GREY_LEVELS / _WHITE_SPEED), _GREY_LEVELS - 1).astype(int)
    return np.hstack(
        [
            moments.ravel(),
            flow[2].sum() / speed.size,
            np.abs(vectors.T[::-1]).ravel(),  # an axis has no sign, and a mirror changes nothing
            values[::-1],
            cooccurrence_statistics(grey, _GREY_LEVELS),
        ]
    )


def cooccurrence_statistics(grey: np.ndarray, levels: int) -> np.ndarray:
    """Energy, correlation, contrast and homogeneity of horizontally adjacent grey levels."""
    pairs = np.bincount((grey[:, :-1] * levels + grey[:, 1:]).ravel(), minlength=levels**2)
    joint = pairs.reshape(levels, levels) + pairs.reshape(levels, levels).T
    joint = joint / joint.sum()
    level, marginal = np.arange(levels), joint.sum(1)
    centred, apart = level - level @ marginal, (level[:, None] - level) ** 2
    variance = centred**2 @ marginal
    correlation = centred @ joint @ centred / variance if variance > 0 else 1.0
    return np.array(
        [(joint**2).sum(), correlation, (joint * apart).sum(), (joint / (1 + apart)).sum()]
    )


def _playing_features(scene: Scene, boxes: tuple[Box | Track, ...]) -> np.ndarray:
    kept = list(_fields(scene, boxes)) if scene.duration_s * len(boxes) <= _KEPT_PLAYER_S else None
    thresholds = _thresholds(kept or _fields(scene, boxes), len(boxes))
    rows: list[list[np.ndarray]] = [[] for _ in boxes]
    for player, time_s, velocity in kept or _fields(scene, boxes):
        rows[player].append(np.append(time_s, frame_features(velocity / thresholds[player])))

    clock_s = np.arange(math.ceil(scene.duration_s / STEP_S)) * STEP_S
    features = np.zeros((len(boxes), FEATURES, len(clock_s)), np.float32)
    for player, own in enumerate(rows):
        table = np.reshape(own, (-1, 1 + FEATURES)).T
        # Variances have long tails, and which way a bow goes says nothing about whether it plays.
        features[player] = resample_motion(np.log1p(np.abs(table[1:])), table[0], clock_s)
    return features


def _fields(scene: Scene, boxes: tuple[Box | Track, ...]) -> Iterator[Field]:
    for player, flow in player_flows(scene, boxes):
        if not flow.cut:
            velocity = cv2.resize(flow.velocity, (_GRID, _GRID), interpolation=cv2.INTER_AREA)
            yield player, flow.time_s, velocity / math.sqrt(flow.pixels.size)


def _thresholds(fields: Iterable[Field], players: int) -> np.ndarray:
    """Each player's mean speed over all pixels and frames, plus two standard deviations."""
    totals = np.zeros((players, 3))
    for player, _, velocity in fields:
        speed = np.hypot(velocity[..., 0], velocity[..., 1])
        totals[player] += 1, speed.mean(), np.square(speed).mean()
    mean, square = totals[:, 1:].T / np.maximum(totals[:, 0], 1)
    threshold = mean + 2 * np.sqrt(np.maximum(square - mean**2, 0))
    return np.maximum(threshold, _LOWEST_THRESHOLD).astype(np.float32)
