"""The steps of fusion, from a scene to its sources.

Motion is too weak to place one bin of a spectrogram, and strong enough to place a whole group. So
each segment of sound is split into a few clusters by sound alone, every set of clusters is compared
with every player's motion, and one objective assigns the clusters to the players.
docs/methods/fusion.md has the reasons and the limits.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch

from seesep.errors import InputError
from seesep.media.track import fullest_time_s
from seesep.methods.fusion.assignment import AssignmentSettings, Segment, assign, naming_sureness
from seesep.methods.fusion.clustering import SoundClusterer
from seesep.methods.fusion.evidence import (
    SegmentEvidence,
    match,
    match_each_cluster,
    sound_affinity,
)
from seesep.methods.fusion.kmeans import CLUSTERS
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.notes import MAY_BE_SEVERAL, bystander_notes
from seesep.methods.fusion.segments import MaskStore, segment_sound
from seesep.methods.fusion.settings import FusionSettings
from seesep.methods.fusion.sides import with_sides
from seesep.methods.fusion.source_counting import Selection, by_sound_alone, select
from seesep.methods.fusion.sources import described
from seesep.methods.fusion.summary import Summary
from seesep.methods.stems import Stems, Window
from seesep.runtime.progress import track
from seesep.runtime.threads import two_at_a_time
from seesep.scene import Scene, Source
from seesep.vision.tracking import candidates, footage, scanning, sightings, unlinked
from seesep.vision.tracking.player import Player

_MOST_UNSEEN = 4  # sources looked for by sound alone, when no count is given


def separate_sources(
    scene: Scene,
    cuts: Sequence[Window],
    settings: FusionSettings,
    network: EmbeddingNetwork,
    seed: int,
) -> tuple[list[Source], list[str]]:
    """The sources of a scene, with no boxes yet, and notes for the user."""
    if (scene.source_count or 0) > CLUSTERS:
        raise InputError(f"{scene.name}: fusion separates at most {CLUSTERS} sources")
    device = network.warp.up.device
    cues: dict[str, Any] = settings.model_dump(include={"views", "pitch", "stereo", "nmf"})
    store, most = MaskStore(device), scene.source_count or _MOST_UNSEEN
    with scanning(scene):
        clusterer = SoundClusterer(scene, network, most, seed, **cues)
        segments = [clusterer.cluster(cut, store) for cut in track(cuts, "Listening")]
    compare = partial(_compare, scene, cuts, segments, store, settings, network)
    selection, matches, notes = _count_sources(scene, segments, settings, compare)
    segments, count = _with_sides(scene, selection, settings.assignment), selection.sources
    shares = assign(segments, settings.assignment, seen=selection.seen)

    stems, summary = Stems(scene, count), Summary(count, scene.duration_s)
    steps = enumerate(zip(cuts, segments, shares, store, strict=True))
    for index, (cut, segment, segment_shares, masks) in track(steps, "Separating", len(cuts)):
        power = segment_sound(scene.audio, cut, device).power
        masks = clusterer.source_masks(cut, power, segment, masks, segment_shares)
        if matches and selection.speakers:
            masks = selection.in_turns(masks, segment_shares, segment.clusters, matches[index])
        stems.add(cut, masks[:count], STFT)
        summary.add(cut.start_s, masks[:count], power, segment, segment_shares[:count])

    sureness, sources = naming_sureness(segments, shares), []
    for index, (audio, player) in enumerate(zip(stems.audio, selection.players, strict=False)):
        speaks, confidence = index in selection.speakers, summary.confidence(index)
        if player and not speaks:
            confidence = min(confidence, 0.25 + 0.75 * float(sureness[index]))
        several = {MAY_BE_SEVERAL: True} if summary.seems_several(index) else {}
        sources.append(
            described(audio, player, summary, [index], confidence, speaks=speaks, **several)
        )
    return sources, notes


def _count_sources(
    scene: Scene,
    segments: Sequence[Segment],
    settings: FusionSettings,
    compare: Callable[..., list[SegmentEvidence]],
) -> tuple[Selection, list[SegmentEvidence], list[str]]:
    """Who sounds, how each segment goes with the picture, and notes for the user."""
    notes = []
    if scene.video and sightings(scene).appearances:
        alone, by_sound = unlinked(scene), None
        if alone:
            by_sound = sound_affinity(alone, segments, compare(match_each_cluster, alone))
        players = candidates(scene, by_sound)
        matches = compare(match, players)
        selection = select(
            players,
            segments,
            matches,
            settings.assignment,
            class_weight=settings.cues.classes,
            boxes=len(scene.boxes),
            count=scene.source_count,
        )
        if selection is not None:
            return selection, matches, [] if scene.source_count else bystander_notes(selection)
        notes = ["Nothing in the picture goes with the sound, so the sound alone was used."]
    elif scene.video:
        notes = ["No player is seen in the picture, so the sound alone was used."]
    selection = by_sound_alone(segments, settings.assignment, scene.source_count, _MOST_UNSEEN)
    return selection, [], notes


def _compare(
    scene: Scene,
    cuts: Sequence[Window],
    segments: Sequence[Segment],
    store: MaskStore,
    settings: FusionSettings,
    network: EmbeddingNetwork,
    matcher: Callable[..., SegmentEvidence],
    players: Sequence[Player],
) -> list[SegmentEvidence]:
    compare, to_rows = partial(matcher, footage(scene), players, settings.cues), network.warp.up.T
    # The sound is read in the caller's thread, as two threads must not read one recording.
    powers = (to_rows @ segment_sound(scene.audio, cut, to_rows.device).power for cut in cuts)
    steps = zip((cut.start_s for cut in cuts), map(torch.mul, store, powers), segments, strict=True)
    return two_at_a_time(
        lambda step: compare(*step), track(steps, "Matching sound to motion", len(cuts))
    )


def _with_sides(scene: Scene, selection: Selection, settings: AssignmentSettings) -> list[Segment]:
    """The segments with the evidence of stereo, from the shot that shows the most players."""
    tracks = [player.track for player in selection.players if player]
    time_s = fullest_time_s(tracks, scene.duration_s)
    boxes = [player and player.track.at(time_s) for player in selection.players]
    across = torch.tensor([box.centre[0] if box else torch.nan for box in boxes])
    return with_sides(selection.segments, across, settings)
