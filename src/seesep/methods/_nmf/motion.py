"""The motion that guides an NMF method in the papers, from motion files or the picture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from seesep.dsp import interpolate
from seesep.errors import MissingCueError
from seesep.media import Box
from seesep.nmf import Factorisation
from seesep.scene import Scene
from seesep.vision.motion.bowing import (
    bow_cluster,
    track_activations,
    track_speeds,
    video_activations,
)
from seesep.vision.motion.cues import motion_clusters
from seesep.vision.motion.trajectory_clusters import PlayerMotion

# The paper's mu and lambda go with pixels per frame of its video, which is 1080p at 30 fps.
REFERENCE_LINES, REFERENCE_FPS = 1080, 30


@dataclass(frozen=True)
class SourceMotion:
    """One source's motion.

    Attributes:
        rows: Non-negative signals on the STFT's clock, `(rows, frames)`.
        clusters: The motion cluster, or column of the motion file, that each row comes from.
        box: Where the source is, if that is known.
        cluster_boxes: Where each cluster is; empty for a motion file.
    """

    rows: Tensor
    clusters: Sequence[int]
    box: Box | None = None
    cluster_boxes: Sequence[Box] = ()


@dataclass(frozen=True)
class Motion:
    """All sources' rows over one stretch.

    Attributes:
        rows: `(rows, frames)`.
        owners: 1 where a row belongs to a source, `(rows, sources)`.
        places: The share of each row that comes from each of its source's clusters.
        blind: The factorisation that the rows predict, if they do.
    """

    rows: Tensor
    owners: Tensor
    places: Tensor
    blind: Factorisation | None = None

    @classmethod
    def of(cls, source_motions: Sequence[SourceMotion]) -> "Motion":
        """The sources' rows, stacked in order."""
        owners = torch.block_diag(
            *(torch.ones(len(source_motion.rows), 1) for source_motion in source_motions)
        )
        places = one_hot(
            torch.tensor([cluster for one in source_motions for cluster in one.clusters])
        )
        return cls(
            torch.cat([source_motion.rows for source_motion in source_motions]).float(),
            owners,
            places.float(),
        )

    @property
    def source_count(self) -> int:
        return self.owners.shape[1]

    def copies(self) -> dict[str, Tensor]:
        """A solver's start in which each source has a copy of every blind component, if any."""
        if self.blind is None:
            return {}
        count = self.source_count
        patterns, activations = self.blind.patterns, self.blind.activations / count
        return {"patterns": patterns.repeat(1, count), "activations": activations.repeat(count, 1)}

    def excerpt(self, times_s: Tensor, new_times_s: Tensor) -> "Motion":
        """The motion at other times."""
        return replace(self, rows=interpolate(self.rows, times_s, new_times_s).clamp_min(0))

    def to(self, device: torch.device) -> "Motion":
        """The same on another device."""
        blind = self.blind and self.blind.to(device)
        return Motion(self.rows.to(device), self.owners.to(device), self.places.to(device), blind)


def cluster_speeds(scene: Scene, times_s: Tensor, user: str) -> list[SourceMotion]:
    """Each source's columns of the matrix `M` of the NNLS paper (section 3.1)."""
    if scene.motion:
        return _measured(scene, [track_speeds(track, times_s) for track in scene.motion])
    players = _players(scene, user)
    unit = REFERENCE_LINES / REFERENCE_FPS / scene.require_video(user).size[1]
    speeds = [torch.from_numpy(unit * player.speeds_at(times_s.numpy())) for player in players]
    return [
        SourceMotion(rows, range(len(rows)), player.box, player.cluster_boxes)
        for rows, player in zip(speeds, players, strict=True)
    ]


def bowings(scene: Scene, times_s: Tensor, user: str, bins: int) -> list[SourceMotion]:
    """Each source's motion activations `Hm` of the soft-coupling paper (section 2.2)."""
    if scene.motion:
        rows = [track_activations(track, times_s, bins) for track in scene.motion]
        return [
            replace(source_motion, clusters=[0] * bins) for source_motion in _measured(scene, rows)
        ]
    return [
        SourceMotion(
            video_activations(player, times_s, bins),
            [bow_cluster(player)] * bins,
            player.box,
            player.cluster_boxes,
        )
        for player in _players(scene, user)
    ]


def _measured(scene: Scene, signals: Sequence[Tensor]) -> list[SourceMotion]:
    boxes = scene.boxes or [None] * len(signals)
    return [
        SourceMotion(rows, range(len(rows)), box) for rows, box in zip(signals, boxes, strict=True)
    ]


def _players(scene: Scene, user: str) -> list[PlayerMotion]:
    if scene.video is None:
        raise MissingCueError(
            f"{scene.name}: has no picture, and {user} needs one, or a --motion file per source"
        )
    return motion_clusters(scene)
