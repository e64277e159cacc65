"""The steps of fusion, from a scene to its sources.

Motion is too weak to place one bin of a spectrogram, and strong enough to place a whole group. So
each segment of sound is split into a few clusters by sound alone, every set of clusters is compared
with every player, and one model assigns the clusters to the players.
docs/methods/fusion.md has the reasons and the limits.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from seesep.errors import InputError
from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.cues import Cast
from seesep.methods.fusion.decision import decide
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.methods.fusion.kmeans import CLUSTERS
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.network.refiner import Refiner
from seesep.methods.fusion.notes import MAY_BE_SEVERAL, picture_notes
from seesep.methods.fusion.observation import observe
from seesep.methods.fusion.refinement import decidedness, with_refiner
from seesep.methods.fusion.settings import FusionSettings
from seesep.methods.fusion.sources import described
from seesep.methods.fusion.summary import Summary
from seesep.methods.fusion.turns import in_turns
from seesep.methods.stems import Stems, Window
from seesep.runtime.progress import track
from seesep.runtime.threads import two_at_a_time
from seesep.scene import Scene, Source
from seesep.vision.tracking import footage


def separate_sources(
    scene: Scene,
    cuts: Sequence[Window],
    settings: FusionSettings,
    network: EmbeddingNetwork,
    seed: int,
    refiner: Refiner | None = None,
) -> tuple[list[Source], list[str]]:
    """The sources of a scene, with no boxes yet, and notes for the user."""
    if (scene.source_count or 0) > CLUSTERS:
        raise InputError(f"{scene.name}: fusion separates at most {CLUSTERS} sources")
    observed = observe(scene, cuts, settings, network, seed)
    cast = Cast.of(observed.players, footage(scene)) if observed.players else None
    decided = decide(
        observed.segments, observed.matches, cast, settings, len(scene.boxes), scene.source_count
    )

    count = len(decided.players)
    stems, summary = Stems(scene, count), Summary(count, scene.duration_s)

    def first_masks() -> Iterator[tuple[Window, Tensor, Tensor, float]]:
        for index, (cut, sound, masks) in enumerate(
            zip(cuts, observed.clusterer.sounds, observed.masks, strict=True)
        ):
            segment, shares = observed.segments[index], decided.shares[index]
            masks = observed.clusterer.source_masks(cut, sound.power, segment, masks, shares)
            if len(decided.voices) > 1 and settings.cues.mouth:
                masks = _with_turns(masks, shares, segment, observed.matches[index], decided.voices)
            summary.add(cut.start_s, masks, sound.power, segment, shares)
            yield cut, sound.spectrum, masks, float(decidedness(shares, segment.clusters.masses))

    def add_to_stems(step: tuple[Window, Tensor, Tensor, float]) -> None:
        cut, spectrum, masks, share = step
        stems.add(cut, with_refiner(refiner, spectrum, masks, share) if refiner else masks, STFT)

    two_at_a_time(add_to_stems, track(first_masks(), "Separating", len(cuts)))

    players = [None if index is None else observed.players[index] for index in decided.players]
    sources = []
    for index, (audio, player) in enumerate(zip(stems.audio, players, strict=True)):
        several = {MAY_BE_SEVERAL: True} if summary.seems_several(index) else {}
        confidence, speaks = decided.confidences[index], index in decided.voices
        sources.append(
            described(audio, player, summary, [index], confidence, speaks=speaks, **several)
        )
    return sources, picture_notes(scene, observed.players, players)


def _with_turns(
    masks: Tensor, shares: Tensor, segment: Segment, seen: SegmentEvidence, voices: dict[int, int]
) -> Tensor:
    """`voices` gives the player of each source that is a voice."""
    speakers, mouths = list(voices), [seen.mouths.get(player) for player in voices.values()]
    if seen.speech is None or all(mouth is None for mouth in mouths):
        return masks
    contrast = float(segment.clusters.split_gain(shares[speakers].sum(0, keepdim=True)))
    own = in_turns(masks[speakers], seen.speech, mouths, shares[speakers], contrast)
    return masks.index_copy(0, torch.tensor(speakers, device=masks.device), own)
