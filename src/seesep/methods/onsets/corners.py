"""Onset coincidence with the paper's features: corners, matched one after another (Table II)."""

import numpy as np
import torch
from torch import Tensor

from seesep.media import Box
from seesep.media.limits import MAX_SOURCES
from seesep.methods.onsets.clock import CLOCK_HZ
from seesep.methods.onsets.cues import path_batches
from seesep.methods.onsets.matching import Match, match_objects
from seesep.methods.onsets.objects import SoundingObject
from seesep.methods.onsets.settings import OnsetSettings
from seesep.methods.onsets.visual import smooth_paths, visual_onsets
from seesep.scene import Scene
from seesep.vision.motion.corners import FeatureTracks

NEIGHBOUR_SHARE = 0.25  # of the picture's short side: features this close are on one object
BOX_MARGIN_SHARE = 0.05


def corner_objects(
    scene: Scene, tracks: FeatureTracks, heard: Tensor, settings: OnsetSettings
) -> tuple[list[SoundingObject | None], bool]:
    """The objects, and whether any feature has an onset. A box with no object has None.

    Args:
        scene: With a picture.
        tracks: In pixels of that picture.
        heard: The audio onsets, boolean `(steps,)`.
        settings: Of the method.
    """
    size, places = scene.require_video("the method onsets").size, tracks.places()
    seen = _visual_onsets(tracks, size, heard, settings)
    inside = [[box.contains(x, y) for x, y in places] for box in scene.boxes]
    points = torch.from_numpy(places).to(heard.device)
    matches = match_objects(
        seen,
        heard,
        tolerance_s=settings.tolerance_s,
        significance=settings.significance,
        limit=scene.source_count or MAX_SOURCES,
        insist=scene.source_count is not None,
        regions=torch.tensor(inside, dtype=torch.bool, device=heard.device) if inside else None,
        neighbours=torch.cdist(points, points) < NEIGHBOUR_SHARE * min(size),
        refined=settings.refinements,
    )
    found = {
        at if match.region is None else match.region: SoundingObject(
            match.onsets,
            seen[match.feature],
            _box(match, places, size),
            np.vstack([tracks.times_s, tracks.positions[match.feature]]),
            match.likelihood,
            match.lag_steps / CLOCK_HZ,
            match.sigmas,
            match.p_value,
            match.accepted,
        )
        for at, match in enumerate(matches)
    }
    if scene.boxes:
        return [found.get(at) for at in range(len(scene.boxes))], bool(seen.any())
    return [*sorted(found.values(), key=lambda one: one.box.centre)], bool(seen.any())


def _visual_onsets(
    tracks: FeatureTracks, size: tuple[int, int], heard: Tensor, settings: OnsetSettings
) -> Tensor:
    timing = settings.model_dump(include={"merge_s", "prune_s", "max_shift_s"})
    onsets = [heard.new_zeros(0, len(heard))]
    for paths in path_batches(tracks, size, len(heard)):
        smooth = smooth_paths(
            paths.to(heard.device), median_s=settings.median_s, sigma_s=settings.smooth_s
        )
        onsets.append(visual_onsets(smooth, **timing, refined=settings.refinements))
    return torch.cat(onsets)


def _box(match: Match, places: np.ndarray, size: tuple[int, int]) -> Box:
    """Around the feature and those of its companions that are near it."""
    near = np.hypot(*(places - places[match.feature]).T) < NEIGHBOUR_SHARE * min(size)
    points, margin = places[near & match.companions.cpu().numpy()], BOX_MARGIN_SHARE * min(size)
    return Box.from_edges(*(points.min(0) - margin), *(points.max(0) + margin)).clipped(size)
