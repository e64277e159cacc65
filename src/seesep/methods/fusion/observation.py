"""All that is heard and seen in a scene, before anything is decided."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from seesep.methods.fusion.clustering import Segment, SoundClusterer
from seesep.methods.fusion.evidence import SegmentEvidence, match
from seesep.methods.fusion.kmeans import CLUSTERS
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.segments import MaskStore
from seesep.methods.fusion.settings import FusionSettings
from seesep.methods.partitions import members
from seesep.methods.stems import Window
from seesep.runtime.progress import track
from seesep.runtime.threads import two_at_a_time
from seesep.scene import Scene
from seesep.vision.pretrained.network import release_network
from seesep.vision.tracking import candidates, footage, scanning, sightings
from seesep.vision.tracking.player import Player

MOST_UNSEEN = 4  # sources looked for by sound alone, when no count is given
_MOST_CANDIDATES = 12


@dataclass(frozen=True)
class Observation:
    """A scene's segments and the people and things in its picture.

    Attributes:
        masks: Of each segment's clusters.
        players: All who may sound. Those of the user's boxes come first.
        matches: One for each segment; none if nobody is seen.
    """

    clusterer: SoundClusterer
    segments: list[Segment]
    masks: MaskStore
    players: list[Player]
    matches: list[SegmentEvidence]


def observe(
    scene: Scene,
    cuts: Sequence[Window],
    settings: FusionSettings,
    network: EmbeddingNetwork,
    seed: int,
) -> Observation:
    """Cluster the sound of each cut, find who is seen, and compare the two."""
    to_rows, store = network.warp.up.T, MaskStore(network.warp.up.device)
    options: dict[str, Any] = settings.model_dump(include={"views", "pitch", "stereo", "nmf"})
    with scanning(scene):
        clusterer = SoundClusterer(
            scene, network, scene.source_count or MOST_UNSEEN, seed, **options
        )
        segments = [clusterer.cluster(cut, store) for cut in track(cuts, "Listening")]
    if not (scene.video and sightings(scene).appearances):
        return Observation(clusterer, segments, store, [], [])

    release_network()
    players, boxed = candidates(scene), len(scene.boxes)
    players[boxed:] = sorted(players[boxed:], key=lambda one: -one.salience * one.seen_s)
    players, seen = players[:_MOST_CANDIDATES], footage(scene)
    powers = (to_rows @ sound.power for sound in clusterer.sounds)
    starts_s, voices = (cut.start_s for cut in cuts), (segment.voice for segment in segments)
    steps = zip(starts_s, map(torch.mul, store, powers), voices, strict=True)
    matches = two_at_a_time(
        lambda step: match(seen, players, members(CLUSTERS), *step),
        track(steps, "Matching sound to motion", len(cuts)),
    )
    return Observation(clusterer, segments, store, players, matches)
