"""The course of every motion-guided NMF method: motion, factors, votes, masks."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import Tensor

from seesep.config import Plain
from seesep.dsp import ratio_masks
from seesep.media import Audio
from seesep.methods._nmf.factorising import FactorSettings, segments
from seesep.methods._nmf.motion import Motion, SourceMotion, bowings
from seesep.methods._nmf.prediction import MappingSettings, MotionPredictor, parts_of
from seesep.methods.base import Method
from seesep.methods.stems import Stems
from seesep.nmf.grouping import pooled_shares, sound_groups, source_masks
from seesep.scene import Scene, Separation, Source
from seesep.vision import tracking
from seesep.vision.motion import cues
from seesep.vision.pretrained.hub import ModelSettings
from seesep.vision.tracking.labels import label

HEAT_MAP_SIDE = 128


class GuidedSettings(FactorSettings):
    """`configs/method/_guided.yaml` explains these."""

    cue: Literal["synchrony", "bowing"]
    models: ModelSettings
    mapping: MappingSettings
    pooling: NonNegativeFloat
    restarts: PositiveInt
    mask_power: Annotated[float, Field(gt=0, le=8)]

    @classmethod
    def preset_values(cls, given: Mapping[str, Any], presets: Mapping[str, Plain]) -> Plain:
        """The tuned values were chosen for synchrony. The papers' cues get the papers' values."""
        if given.get("cue") in ("speeds", "bowing"):
            return presets["paper"]
        return super().preset_values(given, presets)


S = TypeVar("S", bound=GuidedSettings)


class Explanation(NamedTuple):
    """A stretch of sound as components, each with one vote for the motion that makes it.

    Attributes:
        patterns: `(freq, components)`.
        activations: `(components, frames)`.
        votes: `(components, rows of motion)`; each component's sum to one.
        presence: What weighs the votes for each row in each frame, `(rows, frames)`, if anything.
        strengths: How much each vote counts when votes are pooled, if not by its energy.
    """

    patterns: Tensor
    activations: Tensor
    votes: Tensor
    presence: Tensor | None = None
    strengths: Tensor | None = None

    def masks(self, motion: Motion) -> Tensor:
        """Each source's mask, `(sources, freq, frames)`."""
        if self.presence is None:
            return source_masks(self.patterns, self.activations, self.votes @ motion.owners)
        shares = ratio_masks((self.votes * motion.owners.T[:, None]) @ self.presence)
        return ratio_masks(self.patterns @ (shares * self.activations))


class GuidedMethod(Method[S]):
    """A source is whoever moves, so it keeps its identity through a recording of any length."""

    def source_motions(self, scene: Scene, times_s: Tensor) -> list[SourceMotion]:
        """Each source's motion: by default, one row of bowing for each of its components."""
        return bowings(scene, times_s, self.name, self.settings.components_per_source)

    @abstractmethod
    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        """Factorise one stretch, `(freq, frames)`, and tie its components to its motion."""

    def predicts(self, scene: Scene) -> bool:
        """Whether the rows of motion are predictions of the components, and not the papers'."""
        return self.settings.cue == "synchrony" and scene.video is not None and not scene.motion

    def masks(
        self,
        found: Explanation,
        motion: Motion,
        rate_hz: int,
        seed: int,
        pooling: Tensor | None = None,
    ) -> Tensor:
        """Each source's mask. Predicted rows are weak evidence each, so like components pool them.

        Training gives `pooling` as a tensor.
        """
        if motion.blind is None or not self.settings.pooling:
            return found.masks(motion)
        patterns, activations, strengths = found.patterns, found.activations, found.strengths
        if strengths is None:
            strengths = (patterns.sum(0) * activations.sum(1))[:, None] * found.votes
        groups = sound_groups(
            patterns, activations, motion.source_count, rate_hz=rate_hz, seed=seed
        )
        sharpness = self.settings.pooling if pooling is None else pooling
        shares = pooled_shares(strengths @ motion.owners, groups, sharpness)
        return source_masks(patterns, activations, shares)

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        if (
            scene.motion
            and (paper := self.settings.as_in_the_paper()).preset != self.settings.preset
        ):
            return type(self)(self.name, paper, self.device).separate(scene, seed=seed)
        scene = self.with_models(scene)
        settings, stft = self.settings, self.settings.stft(scene)
        source_motions, guide = (self._predicting if self.predicts(scene) else self._measuring)(
            scene
        )
        if not source_motions:
            return self._answer(
                scene, [], ["No player is seen in the picture: no source was found."]
            )
        stems, tallies, moves = Stems(scene, len(source_motions)), torch.zeros(()), torch.zeros(())
        for window, magnitudes in segments(scene, settings, self.device):
            motion_of = guide(window.start_s + stft.times_s(magnitudes.shape[-1]))
            masks = torch.zeros(())
            for restart in range(seed * settings.restarts, (seed + 1) * settings.restarts):
                motion = motion_of(magnitudes, restart)
                found = self.explain(magnitudes, motion, restart)
                masks = masks + self.masks(found, motion, stft.rate_hz, restart) / settings.restarts
                votes = (motion.owners.T * found.votes.sum(0)) @ motion.places * magnitudes.any()
                tallies = tallies + votes.cpu() / settings.restarts
                moves = moves + (motion.rows.sum(1) @ motion.owners).cpu()
            stems.add(window, ratio_masks(masks, power=settings.mask_power), stft)
        each = zip(stems.audio, source_motions, tallies, (moves > 0).tolist(), strict=True)
        sources = [_source(scene, *own) for own in each]
        if self.predicts(scene):
            seen = zip(sources, tracking.players(scene), strict=True)
            sources = [
                replace(one, track=player.track, label=label(player, None)) for one, player in seen
            ]
        return self._answer(scene, sources, _notes(int((moves == 0).sum()), len(source_motions)))

    def _measuring(self, scene: Scene) -> tuple[list[SourceMotion], "_Guide"]:
        stft = self.settings.stft(scene)
        times_s = stft.times_s(stft.frame_count(round(scene.duration_s * stft.rate_hz)))
        source_motions = self.source_motions(scene, times_s)

        def guide(frames_s: Tensor) -> Callable[[Tensor, int], Motion]:
            motion = Motion.of(source_motions).excerpt(times_s, frames_s).to(self.device)
            return lambda *_: motion

        return source_motions, guide

    def _predicting(self, scene: Scene) -> tuple[list[SourceMotion], "_Guide"]:
        players, settings = tracking.players(scene), self.settings

        def guide(frames_s: Tensor) -> Callable[[Tensor, int], Motion]:
            predictor = MotionPredictor.of(tracking.footage(scene), players, frames_s)

            def motion(magnitudes: Tensor, seed: int) -> Motion:
                blind = settings.factorise(magnitudes, len(players), seed)
                return predictor.motion(blind, predictor.compare(blind), settings.mapping.tensors())

            return motion

        parts = [(box, parts_of(box)) for box in cues.players(scene)]
        return [
            SourceMotion(torch.empty(0), range(len(own)), box, own) for box, own in parts
        ], guide


# From the clock of a stretch to what gives its motion, for its magnitudes and a seed.
_Guide = Callable[[Tensor], Callable[[Tensor, int], Motion]]


def _source(
    scene: Scene, audio: Audio, source_motion: SourceMotion, tally: Tensor, moves: bool
) -> Source:
    """A stem with the cluster that most of its components chose (the NNLS paper's Fig. 3)."""
    tally = tally[: max(source_motion.clusters) + 1]
    details: dict[str, Any] = {"cluster": None, "cluster_box": None}
    details["components_per_cluster"] = [round(count, 2) for count in tally.tolist()]
    heat_map = None
    if tally.any() and moves:
        details["cluster"] = cluster = int(tally.argmax())
        if source_motion.cluster_boxes:
            details["cluster_box"] = list(source_motion.cluster_boxes[cluster])
            heat_map = _heat_map(
                scene.require_video("a heat map").size, source_motion, tally / tally.max()
            )
    return Source(audio, box=source_motion.box, heat_map=heat_map, details=details)


def _heat_map(size: tuple[int, int], source_motion: SourceMotion, heats: Tensor) -> Tensor:
    columns, rows = (max(1, round(side * HEAT_MAP_SIDE / max(size))) for side in size)
    heat_map = torch.zeros(rows, columns)
    for box, heat in zip(source_motion.cluster_boxes, heats, strict=False):
        x, y, w, h = box.scaled(columns / size[0], rows / size[1]).clipped((columns, rows))
        heat_map[y : y + h, x : x + w].clamp_(min=heat)
    return heat_map


def _notes(still: int, sources: int) -> list[str]:
    if still == sources:
        return ["No source moves, so nothing tells them apart: the stems are not separated."]
    return [f"No motion was found for {still} of the {sources} sources."] * bool(still)
