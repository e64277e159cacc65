"""`fusion`, our own method and the default.

Motion is too weak to place one bin of a spectrogram, and strong enough to place a whole group. So
each segment of sound is split into a few clusters by sound alone, every set of clusters is compared
with every player's motion, and one objective assigns the clusters to the players.
docs/methods/fusion.md has the reasons and the limits.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from seesep.errors import InputError, MissingCueError
from seesep.fusion.assignment import Segment, assign, sounding, with_sides
from seesep.fusion.clustering import SoundClusterer
from seesep.fusion.clusters import CLUSTERS
from seesep.fusion.embedding import shipped_network
from seesep.fusion.partitions import members
from seesep.fusion.segments import MaskStore, segment_sound
from seesep.fusion.summary import Summary
from seesep.fusion.synchrony import motion_evidence, sound_signals
from seesep.media import Box
from seesep.methods.base import Method
from seesep.methods.common.fusion_settings import FusionSettings, default_settings
from seesep.methods.common.given_stems import assign_stems
from seesep.methods.stems import Stems, Window, windows
from seesep.nets.embedding.grid import STFT
from seesep.nets.embedding.network import EmbeddingNetwork
from seesep.nets.hdemucs import hdemucs_stems
from seesep.progress import track
from seesep.scene import LOW_CONFIDENCE, Scene, Separation, Source
from seesep.vision.cues import motion_heat, players
from seesep.vision.players import find_players, most_players
from seesep.vision.regions import region_motion

_OVERLAP_S = 1.0
_PLAINLY_HEARD = 0.11  # a source cost that the parts of one sound seldom reach
_MOST_UNSEEN = 4  # sources looked for by sound alone, when no count is given


class Fusion(Method[FusionSettings]):
    """Needs no training, boxes or count, and uses whichever it is given."""

    settings_type = FusionSettings
    takes_stems = True
    _own_network: EmbeddingNetwork | None = None

    @property
    def network(self) -> EmbeddingNetwork:
        """That of a checkpoint or of training, or else the shipped one."""
        if self._own_network is None:
            shipped = default_settings()
            for key in ("size", "backbone", "width_scale"):
                if (asked := getattr(self.settings, key)) != getattr(shipped, key):
                    raise MissingCueError(
                        f"{key}={asked}: no such network is shipped; "
                        "train one and give it with --checkpoint"
                    )
        return self._own_network or shipped_network(self.device)

    def reset(self, seed: int) -> None:
        """Take a new network with random weights."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = EmbeddingNetwork(self.settings.backbone, self.settings.width_scale)
        self._own_network = network.to(self.device)

    def state_dict(self) -> dict[str, Tensor]:
        return {} if self._own_network is None else self._own_network.state_dict()

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        if state:
            self.reset(0)
            self.network.eval().load_state_dict(state)

    def order_is_unknown(self, scene: Scene) -> bool:
        return not scene.boxes

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        notes = []
        if scene.motion:
            notes.append(f"{self.name} does not use motion files; nnls and soft_coupled do.")
        if scene.audio.is_silent() and not scene.source_count:
            return self._answer(scene, [], ["The recording is silent."])
        cuts = windows(scene.duration_s, self.settings.segment_s, _OVERLAP_S)
        if scene.stems or self.settings.hdemucs:
            stems = scene.stems or hdemucs_stems(scene.audio, self.device)
            sources, remarks = assign_stems(scene, stems, cuts, self.settings, self.network)
        else:
            sources, remarks = self._separate(scene, cuts, seed)
        separation = self._answer(scene, sources)
        return replace(separation, notes=notes + remarks + _doubts(separation.sources))

    def _separate(
        self, scene: Scene, cuts: Sequence[Window], seed: int
    ) -> tuple[list[Source], list[str]]:
        if (scene.source_count or 0) > CLUSTERS:
            raise InputError(f"{scene.name}: {self.name} separates at most {CLUSTERS} sources")
        settings, in_view, notes = self.settings, _most_in_view(scene), []
        if scene.video and not in_view:
            notes.append("Nothing moves in the picture, so the sound alone was used.")
        most = scene.source_count or in_view or _MOST_UNSEEN
        cues: dict[str, Any] = settings.model_dump(include={"views", "pitch", "stereo"})
        clusterer = SoundClusterer(scene, self.network, most, seed, **cues)
        with MaskStore(self.device) as store:
            segments = [clusterer.cluster(cut, store) for cut in track(cuts, "Listening")]
            boxes = self._players(scene, segments) if in_view else []
            if boxes:
                segments = list(self._with_motion(scene, cuts, segments, boxes, store))
            if scene.source_count is None:
                kept = sounding(segments, settings.assignment, seen=bool(boxes))
                segments = [replace(one, evidence=one.evidence[kept]) for one in segments]
                notes += _passed_over(len(boxes), len(kept))
                boxes = [boxes[at] for at in kept] if boxes else []
            if boxes:
                across = torch.tensor([box.centre[0] for box in boxes])
                segments = with_sides(segments, across, settings.assignment)
            shares = assign(segments, settings.assignment, seen=bool(boxes))
            stems, summary = Stems(scene, len(shares[0])), Summary(len(shares[0]), scene.duration_s)
            steps = zip(cuts, segments, shares, store, strict=True)
            for cut, segment, own, masks in track(steps, "Separating", len(cuts)):
                masks = clusterer.source_masks(cut, masks, own)
                stems.add(cut, masks, STFT)
                power = segment_sound(scene.audio, cut, self.device).power
                summary.add(cut.start_s, masks, power, segment, own)
        sources = [
            summary.source(at, audio, boxes[at] if boxes else None)
            for at, audio in enumerate(stems.audio)
        ]
        return sources, notes

    def _players(self, scene: Scene, segments: Sequence[Segment]) -> list[Box]:
        """Those who stand out by their motion, and doubtful ones too if more are plainly heard."""
        boxes = players(scene)
        if scene.source_count is None and len(boxes) < len(segments[0].evidence):
            plainly = self.settings.assignment.model_copy(update={"source_cost": _PLAINLY_HEARD})
            if (heard := len(sounding(segments, plainly, seen=False))) > len(boxes):
                return find_players(motion_heat(scene), scene.require_video(self.name).size, heard)
        return boxes

    def _with_motion(
        self,
        scene: Scene,
        cuts: Sequence[Window],
        segments: Sequence[Segment],
        boxes: Sequence[Box],
        store: MaskStore,
    ) -> Iterator[Segment]:
        """The segments with the evidence of each box."""
        motion, sets = scene.cue(region_motion, tuple(boxes)), members(CLUSTERS).to(self.device)
        steps = zip(cuts, segments, store, strict=True)
        for cut, segment, masks in track(steps, "Matching sound to motion", len(cuts)):
            power = self.network.warp.up.T @ segment_sound(scene.audio, cut, self.device).power
            signals = sound_signals(masks * power, sets)
            evidence = motion_evidence(signals, motion, cut.start_s, self.settings.cues)
            yield replace(segment, evidence=evidence)


def _most_in_view(scene: Scene) -> int:
    """How many players the picture may hold; 0 if there is none, or nothing moves in it."""
    if scene.video is None or scene.boxes:
        return len(scene.boxes)
    return most_players(motion_heat(scene))


def _passed_over(moving: int, sounding: int) -> list[str]:
    """A player whose sound the network cannot tell from another's looks just like a bystander."""
    if moving <= sounding:
        return []
    return [
        f"{moving} things move in the picture, and {sounding} got a sound. "
        f"If all of them play, give --sources {moving}."
    ]


def _doubts(sources: Sequence[Source]) -> list[str]:
    return [
        f"Confidence in source {number} is low: "
        "it may hold other sounds, or belong to another player."
        for number, source in enumerate(sources, 1)
        if (source.confidence or 0) < LOW_CONFIDENCE
    ]


METHOD = Fusion
