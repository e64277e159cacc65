"""Where the players are, from a map of how much each place moves (Dinesh et al. 2017, 2.1.2)."""

from collections.abc import Iterable

import cv2
import numpy as np
from scipy import ndimage

from seesep.media import Box
from seesep.media.limits import MAX_SOURCES
from seesep.vision.flow import Flow

CELL_PX = 4
BLUR_SHARE = (0.055, 0.04)  # of the picture's side, down and across: people are upright
# Two peaks are one player unless the motion between them falls to this share of the lower: side by
# side, and one above the other, as a head is above a hand.
MAX_VALLEY = (0.55, 0.2)
LENIENT_VALLEY = (0.8, 0.3)
MIN_PEAK_SHARE = 0.17
MIN_MASS_SHARE = 0.06  # of the largest player's
BODY_SHARE = 0.35  # of a player's peak: less is the blur around them
MIN_SPEED_SIDES_PER_S = 5e-4
MIXTURE_ITERATIONS = 30
BOX_QUANTILE = 0.01


def mean_speed(flows: Iterable[Flow]) -> np.ndarray:
    """Speed averaged over time on a coarse grid, in picture sides (root of the area) a second.

    With no flow at all the result is a single cell of zero.
    """
    total, seconds = np.zeros((1, 1)), 0.0
    for flow in flows:
        height, width = flow.pixels.shape
        size = (max(1, width // CELL_PX), max(1, height // CELL_PX))
        speed = cv2.resize(flow.speed, size, interpolation=cv2.INTER_AREA)
        total = total + speed * (flow.interval_s / np.sqrt(height * width))
        seconds += flow.interval_s
    return total / seconds if seconds else total


def find_players(heat: np.ndarray, size: tuple[int, int], count: int | None = None) -> list[Box]:
    """Fit a mixture of Gaussians to the motion in a picture, and box each component.

    Two departures from the paper. The mixture is fitted to the root of the speed, or else a lively
    player takes two components and a calm one none. And the paper is told the number of players,
    whereas here it defaults to the number of peaks that a deep valley sets apart.

    Args:
        heat: The result of `mean_speed`, `(rows, columns)`.
        size: `(width, height)` of the picture that the boxes refer to.
        count: The number of players, if it is known.

    Returns:
        Boxes from left to right. If nothing moves there are none, or `count` equal columns.
    """
    mass, smooth = np.sqrt(heat), _smoothed(heat)
    if smooth is None:
        return _columns(size, count or 0)
    regions = _regions(smooth, count)
    tops = np.array(ndimage.maximum(smooth, regions, np.arange(regions.max() + 1)))
    moving = mass > BODY_SHARE * tops[regions]
    rows, columns = np.nonzero(moving & (regions > 0))
    points, weights = np.stack([columns, rows], axis=1) + 0.5, mass[rows, columns]
    labels = np.unique(regions[rows, columns], return_inverse=True)[1]
    if len(points) < max(1, 4 * (count or 0)):
        return _columns(size, count or 0)
    while labels.max() + 1 < (count or 0):
        labels = _split_widest(points, weights, labels)
    labels = _fit_mixture(points, weights, labels)
    scale = np.array(size) / heat.shape[::-1]
    boxes = [
        enclosing_box(points[labels == label] * scale, weights[labels == label], scale).clipped(
            size
        )
        for label in range(labels.max() + 1)
    ]
    return sorted(boxes, key=lambda box: box.centre)


def most_players(heat: np.ndarray) -> int:
    """How many players there could be, counting faint peaks and those with a shallow valley."""
    smooth = _smoothed(heat)
    return 0 if smooth is None else int(_regions(smooth, None, lenient=True).max())


def _smoothed(heat: np.ndarray) -> np.ndarray | None:
    """The root of the speed, blurred over about a limb; None if nothing moves."""
    blur = np.sqrt(heat.size) * np.array(BLUR_SHARE)
    smooth = ndimage.gaussian_filter(np.sqrt(heat), blur, mode="constant")
    still = smooth.max() ** 2 < MIN_SPEED_SIDES_PER_S / 10 or heat.max() < MIN_SPEED_SIDES_PER_S
    return None if still else smooth


def enclosing_box(points: np.ndarray, weights: np.ndarray, margin: np.ndarray) -> Box:
    """The box around weighted `(points, 2)`, without strays, and wider by `margin` in x and y."""
    order = np.argsort(points, axis=0)
    shares = np.cumsum(weights[order], axis=0) / weights.sum()
    ranked, axes = np.take_along_axis(points, order, axis=0), [0, 1]
    low = ranked[(shares >= BOX_QUANTILE).argmax(axis=0), axes] - margin
    high = ranked[(shares >= 1 - BOX_QUANTILE).argmax(axis=0), axes] + margin
    return Box.from_edges(low[0], low[1], high[0], high[1])


def _columns(size: tuple[int, int], count: int) -> list[Box]:
    edges = np.linspace(0, size[0], count + 1)
    return [Box.from_edges(edges[k], 0, edges[k + 1], size[1]).clipped(size) for k in range(count)]


def _regions(smooth: np.ndarray, count: int | None, *, lenient: bool = False) -> np.ndarray:
    """Label the ground of each player from 1, and with 0 what belongs to none."""
    basins, summits = _basins(smooth)
    peaks, owners = np.maximum(smooth[tuple(summits)], 1e-12), np.arange(summits.shape[1])
    passes = _passes(smooth, basins, len(peaks))
    down, across = (summits[:, :, None] - summits[:, None]) ** 2
    valleys = np.interp(
        down / np.maximum(down + across, 1), (0, 1), LENIENT_VALLEY if lenient else MAX_VALLEY
    )
    while True:
        kept = _significant(
            smooth, owners[basins], peaks, 1.0 if count is None and not lenient else 0.5
        )
        too_many = count is not None and len(kept) > count
        # Basins are numbered from the highest peak down, so a row is the lower peak of its pair.
        dips = np.tril(passes / peaks[:, None], -1)
        dips[dips <= (valleys / 2 if too_many else valleys)] = 0
        if not dips.any():
            break
        lower, higher = np.unravel_index(dips.argmax(), dips.shape)
        if count is not None and not too_many and lower in kept and higher in kept:
            passes[lower, higher] = passes[higher, lower] = 0
            continue
        owners[owners == lower] = higher
        passes[higher] = passes[:, higher] = np.maximum(passes[higher], passes[lower])
        passes[lower] = passes[:, lower] = 0
    labels = np.zeros(len(peaks), int)
    kept = kept[: count or MAX_SOURCES]
    labels[kept] = np.arange(len(kept)) + 1
    return labels[owners[basins]]


def _significant(
    smooth: np.ndarray, regions: np.ndarray, peaks: np.ndarray, rigour: float
) -> np.ndarray:
    """The regions that move enough to be players, the most active first."""
    masses = np.bincount(regions.ravel(), smooth.ravel(), len(peaks))
    masses[peaks < rigour * MIN_PEAK_SHARE * peaks[0]] = 0
    order = np.argsort(-masses, kind="stable")
    return order[masses[order] >= rigour * MIN_MASS_SHARE * masses.max()]


def _basins(smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peak that each cell climbs to, numbered from the highest, and `(2, peaks)` places."""
    order = np.argsort(-smooth, axis=None, kind="stable")
    ranks = np.argsort(order).reshape(smooth.shape)
    uphill = order[ndimage.minimum_filter(ranks, 3, mode="nearest")].ravel()
    for _ in range(smooth.size.bit_length()):
        uphill = uphill[uphill]
    summits = ranks.ravel()[uphill]
    summits[smooth.ravel()[uphill] < 1e-3 * smooth.max()] = smooth.size - 1  # one dead flat
    summits, basins = np.unique(summits, return_inverse=True)
    return basins.reshape(smooth.shape), np.array(np.divmod(order[summits], smooth.shape[1]))


def _passes(smooth: np.ndarray, basins: np.ndarray, count: int) -> np.ndarray:
    """The height of the highest crossing between each two basins."""
    passes = np.zeros((count, count))
    for labels, heights in ((basins, smooth), (basins.T, smooth.T)):
        np.maximum.at(passes, (labels[1:], labels[:-1]), np.minimum(heights[1:], heights[:-1]))
    return np.maximum(passes, passes.T)


def _split_widest(points: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Halve the group with the most scatter, across rather than down, as players sit in a row."""
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    scatter = np.array([points[group].var(axis=0) * weights[group].sum() for group in groups])
    label, axis = np.unravel_index((scatter * (1, 0.25)).argmax(), scatter.shape)
    group = groups[label]
    beyond = points[group, axis] > np.average(points[group, axis], weights=weights[group])
    labels = labels.copy()
    labels[group[beyond]] = len(groups)
    return labels


def _fit_mixture(points: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Expectation-maximisation from a first grouping; scikit-learn's takes no sample weights."""
    count = labels.max() + 1
    shares = np.eye(count)[labels]
    for _ in range(MIXTURE_ITERATIONS):
        owned = shares * weights[:, None]
        masses = owned.sum(axis=0)
        offsets = points[:, None] - owned.T @ points / masses[:, None]
        variances = (owned[..., None] * offsets**2).sum(axis=0) / masses[:, None] + 1
        logs = np.log(masses) - 0.5 * (offsets**2 / variances + np.log(variances)).sum(axis=2)
        if len(np.unique(logs.argmax(axis=1))) < count:
            break  # every player keeps some ground
        labels = logs.argmax(axis=1)
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
    return labels
