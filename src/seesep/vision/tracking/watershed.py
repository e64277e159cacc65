"""Splits a map of motion into the things that move, at the valleys between its peaks."""

import numpy as np
from scipy import ndimage

_BLUR_SHARE = (0.055, 0.04)  # of the picture's side, down and across: people are upright
# Two peaks are one thing unless the motion between them falls to this share of the lower: side by
# side, and one above the other, as a head is above a hand.
DEEP_VALLEY, SHALLOW_VALLEY = (0.55, 0.2), (0.8, 0.3)


def smoothed(motion: np.ndarray) -> np.ndarray:
    """`(rows, columns)` blurred over about a limb."""
    blur = np.sqrt(motion.size) * np.array(_BLUR_SHARE)
    return ndimage.gaussian_filter(motion, blur, mode="constant")


def regions(smooth: np.ndarray, valley: tuple[float, float]) -> np.ndarray:
    """Number each cell by its region. A region has the number of its highest peak, from 0."""
    basins, summits = _basins(smooth)
    peaks, owners = np.maximum(smooth[tuple(summits)], 1e-12), np.arange(summits.shape[1])
    passes = _passes(smooth, basins, len(peaks))
    down, across = (summits[:, :, None] - summits[:, None]) ** 2
    valleys = np.interp(down / np.maximum(down + across, 1), (0, 1), valley)
    while True:
        # Basins are numbered from the highest peak down, so a row is the lower peak of its pair.
        dips = np.tril(passes / peaks[:, None], -1)
        dips[dips <= valleys] = 0
        if not dips.any():
            return owners[basins]
        lower, higher = np.unravel_index(dips.argmax(), dips.shape)
        owners[owners == lower] = higher
        passes[higher] = passes[:, higher] = np.maximum(passes[higher], passes[lower])
        passes[lower] = passes[:, lower] = 0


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
