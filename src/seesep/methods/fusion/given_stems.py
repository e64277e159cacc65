"""Assigns the stems of another separator to the players, in place of fusion's own clusters."""

from collections.abc import Mapping, Sequence

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from seesep.media import Audio
from seesep.methods.fusion.assignment import Scores
from seesep.methods.fusion.clustering import Segment, mean_octaves
from seesep.methods.fusion.cues import Cast, segment_cues
from seesep.methods.fusion.embeddings import embed
from seesep.methods.fusion.evidence import match
from seesep.methods.fusion.kmeans import Clusters
from seesep.methods.fusion.network.embedding import EmbeddingNetwork, bin_weights
from seesep.methods.fusion.segments import segment_sound
from seesep.methods.fusion.settings import FusionSettings
from seesep.methods.fusion.sources import described
from seesep.methods.fusion.summary import Summary
from seesep.methods.fusion.weights import weights_under
from seesep.methods.stems import Window
from seesep.runtime.progress import track
from seesep.scene import Scene, Source
from seesep.vision.tracking import candidates, footage
from seesep.vision.tracking.player import Player

_AUDIBLE_SHARE = 1e-3  # of the energy; what a separator leaves in the stem of an absent instrument
# The stems exist already, so only the cues count that compare a sound with a player.
_PAIR_CUES = ("velocity", "change", "synchrony", "other.class", "register")
_BYSTANDER_NATS = -1.0
_FURTHER_STEM_NATS = 2.0  # the evidence from which a player gets a second stem


def assign_stems(
    scene: Scene,
    stems: Mapping[str, Audio],
    cuts: Sequence[Window],
    settings: FusionSettings,
    network: EmbeddingNetwork,
) -> tuple[list[Source], list[str]]:
    """The sources, each the sum of whole stems, and notes for the user.

    Each player gets the stem that suits them best, and any further one that plainly goes with their
    motion. The other stems are left for the rest.
    """
    energies = {name: stem.rms() ** 2 for name, stem in stems.items()}
    least = _AUDIBLE_SHARE * sum(energies.values())
    enough = len(stems) <= (scene.source_count or 0)  # the user says that each of them is a source
    names = [name for name in stems if enough or energies[name] > least]
    players = candidates(scene)[: len(scene.boxes) or None] if scene.video else []
    heard = [stems[name] for name in names]
    evidence, summary = _evidence(scene, heard, players, cuts, settings, network)
    notes = []
    if players:
        kept = _sounding(evidence, scene.source_count)
        players, evidence = [players[at] for at in kept], evidence[kept]
        owned, certainty = _owners(evidence)
    else:
        notes.append("No player is seen, so each stem is a source as it stands.")
        loudest = sorted(range(len(names)), key=lambda at: -energies[names[at]])
        owned, certainty = (
            [[at] for at in sorted(loudest[: scene.source_count])],
            [1.0] * len(names),
        )
    sources = []
    for place, own in enumerate(owned):
        if own or scene.source_count:
            audio = Audio(scene.audio.rate_hz, scene.audio.channels, scene.audio.samples)
            for start, block in (one for at in own for one in heard[at].blocks()):
                audio.add(start, block)
            player, given = players[place] if players else None, [names[at] for at in own]
            sources.append(described(audio, player, summary, own, certainty[place], stems=given))
    if len(names) < (scene.source_count or 0):
        notes.append(
            f"There are {scene.source_count} sources and only {len(names)} stems with sound."
            + " A player with no stem is silent." * bool(players)
        )
    taken = {names[at] for own in owned for at in own}
    if left := [name for name in stems if name not in taken]:
        notes.append(f"No player was found for {', '.join(left)}; this sound is in the rest.")
    return sources, notes


def _evidence(
    scene: Scene,
    stems: Sequence[Audio],
    players: Sequence[Player],
    cuts: Sequence[Window],
    settings: FusionSettings,
    network: EmbeddingNetwork,
) -> tuple[Tensor, Summary]:
    """That each stem comes from each player, in nats `(players, stems)`, and facts on the stems."""
    warp, device = network.warp, network.warp.up.device
    evidence, summary = torch.zeros(len(players), len(stems)), Summary(len(stems), scene.duration_s)
    levels, whole = [stem.rms() for stem in stems], torch.ones(1, 1)
    cast = Cast.of(players, footage(scene)) if players else None
    weights = {
        name: weight * name.endswith(_PAIR_CUES)
        for name, weight in weights_under(settings.cues, settings.assignment).items()
    }
    for cut in track(cuts, "Matching stems to motion"):
        for index, stem in enumerate(stems):
            power, level, _ = segment_sound(stem, cut, device)
            bins = bin_weights(warp, warp(power))
            classes = embed(network, power, 1)[1] if network.classifier else None
            if classes is not None:
                classes = torch.einsum("rt,rtc->c", bins, classes).cpu()
            summary.add_stem(index, cut.start_s, power, level, classes)
            if cast:
                # A stem is one cluster, with the mass of one of two equally loud sounds.
                heard = None if classes is None else classes[None]
                segment = Segment(
                    Clusters(whole, whole[0] / 2), level, mean_octaves(bins[None]), heard
                )
                seen = match(
                    footage(scene),
                    players,
                    whole,
                    cut.start_s,
                    (warp.up.T @ power)[None],
                    segment.voice,
                )
                cues = segment_cues(segment, whole, seen, cast, torch.zeros(len(players)))
                voice, other = Scores.of(cues, weights).owners[:-1].view(-1, 2).T
                loudness = min(level / (levels[index] or 1), 1)  # a rest says nothing
                evidence[:, index] += loudness * other.lerp(voice, segment.voice)
    return evidence, summary


def _sounding(evidence: Tensor, count: int | None) -> list[int]:
    """The players who may get a stem: `count` of them, or else all but clear bystanders."""
    pairs = zip(*linear_sum_assignment(evidence, maximize=True), strict=True)
    stems = {int(place): stem for place, stem in pairs}
    if count:
        best = sorted(stems, key=lambda at: -float(evidence[at, stems[at]]))
        return sorted(list(dict.fromkeys([*best, *range(len(evidence))]))[:count])
    # One who gets only a stem that goes with another player, and not with them, makes no sound.
    is_claimed = (evidence > _FURTHER_STEM_NATS).any(0)
    kept = list(range(len(evidence)))
    for at, stem in stems.items():
        if is_claimed[stem] and evidence[at, stem] < _BYSTANDER_NATS:
            kept.remove(at)
            return [kept[place] for place in _sounding(evidence[kept], None)]
    return kept


def _owners(evidence: Tensor) -> tuple[list[list[int]], list[float]]:
    """Each player's stems, and the probability of the first against the best way without it."""
    places, stems = linear_sum_assignment(evidence, maximize=True)
    owned, certainty = [list[int]() for _ in evidence], [0.0] * len(evidence)
    for place, stem in zip(places, stems, strict=True):
        owned[place].append(int(stem))
        without = evidence.clone()
        without[place, stem] = 0 if evidence.numel() == 1 else -1e4
        margin = evidence[places, stems].sum() - without[linear_sum_assignment(without, True)].sum()
        certainty[place] = float(margin.sigmoid())
    for stem in sorted(set(range(evidence.shape[1])) - set(stems)):
        if evidence[:, stem].max() > _FURTHER_STEM_NATS:
            owned[evidence[:, stem].argmax()].append(stem)
    return owned, certainty
