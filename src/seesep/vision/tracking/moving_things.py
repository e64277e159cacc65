"""Finds what moves and is no person, animal or vehicle, such as a hammer or a hand in close-up."""

from collections.abc import Sequence

import numpy as np

from seesep.vision.pretrained.detector import Detection
from seesep.vision.tracking.stabilisation import StabilisedView
from seesep.vision.tracking.watershed import DEEP_VALLEY, SHALLOW_VALLEY, regions, smoothed

# Of the smoothed root of the speed in picture sides a second.
_LEAST_PEAK, _LIVELY_PEAK = 0.012, 0.06
_LEAST_PEAK_SHARE = 0.1  # of the liveliest place's
_BODY_SHARE = 0.35  # of a thing's peak: less is the blur around it
_DETECTED_SHARE = 0.3  # of a region's motion, from which it belongs to a detection
_BOX_QUANTILE = 0.01


def moving_things(
    view: StabilisedView, detected: Sequence[np.ndarray], at_least: int = 0
) -> list[Detection]:
    """The regions of motion outside the `detected` boxes, all in the view's pixels.

    If they are fewer than `at_least`, shallower valleys of motion part them too.
    """
    motion, smooth = view.motion, smoothed(view.motion)
    least_peak = max(_LEAST_PEAK, _LEAST_PEAK_SHARE * smooth.max())
    if smooth.max() < least_peak:
        return []
    inside = np.any([_cells_in(view, edges) for edges in detected], axis=0)
    fine = regions(smooth, SHALLOW_VALLEY)
    part, whole = (np.bincount(fine.ravel(), one.ravel()) for one in (motion * inside, motion))
    free = ~((part > _DETECTED_SHARE * whole)[fine] | inside)
    things: list[Detection] = []
    for labels in (regions(smooth, DEEP_VALLEY), fine):
        things = []
        for label in np.unique(labels[free]):
            region = free & (labels == label)
            body = motion * (region & (motion > _BODY_SHARE * smooth[region].max()))
            if (peak := smoothed(body).max()) >= least_peak and np.count_nonzero(body) >= 3:
                score = min(1.0, float(peak / max(smooth.max() / 2, _LIVELY_PEAK)))
                things.append(Detection(_enclosing(body, view.cell_px), "motion", score))
        if len(things) >= at_least:
            break
    return things


def liveliness(view: StabilisedView, edges: np.ndarray) -> float:
    """The peak of the motion in a box, from 0 for a photograph towards 1."""
    peak = float(smoothed(view.motion * _cells_in(view, edges)).max())
    return peak / (peak + _LIVELY_PEAK)


def _cells_in(view: StabilisedView, edges: np.ndarray) -> np.ndarray:
    centres = (np.moveaxis(np.indices(view.motion.shape)[::-1], 0, -1) + 0.5) * view.cell_px
    return np.asarray(((centres > edges[:2]) & (centres < edges[2:])).all(-1))


def _enclosing(weights: np.ndarray, cell_px: np.ndarray) -> np.ndarray:
    """The edges around the weight of the cells, without strays."""
    shares = (np.cumsum(along) / along.sum() for along in (weights.sum(0), weights.sum(1)))
    ends = [np.searchsorted(share, (_BOX_QUANTILE, 1 - _BOX_QUANTILE)) for share in shares]
    return ((np.transpose(ends) + np.array([[0], [1]])) * cell_px).ravel()
