"""The course of every motion-guided NMF method: motion, factors, votes, masks."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from seesep.dsp import ratio_masks
from seesep.media import Audio
from seesep.methods.base import Method
from seesep.methods.common.factorising import FactorSettings, segments
from seesep.methods.common.movers import Motion, Mover, bowings
from seesep.methods.stems import Stems
from seesep.nmf.grouping import source_masks
from seesep.scene import Scene, Separation, Source

HEAT_MAP_SIDE = 128


class GuidedSettings(FactorSettings):
    """`configs/method/_guided.yaml` explains these."""

    restarts: PositiveInt
    mask_power: Annotated[float, Field(gt=0, le=8)]


S = TypeVar("S", bound=GuidedSettings)


class Explanation(NamedTuple):
    """A stretch of sound as components, each with one vote for the motion that makes it.

    Attributes:
        patterns: `(freq, components)`.
        activations: `(components, frames)`.
        votes: `(components, rows of motion)`; each component's sum to one.
        presence: What weighs the votes for each row in each frame, `(rows, frames)`, if anything.
    """

    patterns: Tensor
    activations: Tensor
    votes: Tensor
    presence: Tensor | None = None

    def masks(self, motion: Motion) -> Tensor:
        """Each source's mask, `(sources, freq, frames)`."""
        if self.presence is None:
            return source_masks(self.patterns, self.activations, self.votes @ motion.owners)
        shares = ratio_masks((self.votes * motion.owners.T[:, None]) @ self.presence)
        return ratio_masks(self.patterns @ (shares * self.activations))


class GuidedMethod(Method[S]):
    """A source is whoever moves, so it keeps its identity through a recording of any length."""

    def movers(self, scene: Scene, times_s: Tensor) -> list[Mover]:
        """Each source's motion: by default, one row of bowing for each of its components."""
        return bowings(scene, times_s, self.name, self.settings.components_per_source)

    @abstractmethod
    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        """Factorise one stretch, `(freq, frames)`, and tie its components to its motion."""

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        stft = self.settings.stft(scene)
        times_s = stft.times_s(stft.frame_count(round(scene.duration_s * stft.rate_hz)))
        movers = self.movers(scene, times_s)
        if not movers:
            return self._answer(scene, [], ["Nothing moves in the picture: no source was found."])
        whole, stems = Motion.of(movers), Stems(scene, len(movers))
        votes = torch.zeros(len(whole.rows))
        for window, magnitudes in segments(scene, self.settings, self.device):
            frames_s = window.start_s + stft.times_s(magnitudes.shape[-1])
            motion = whole.excerpt(times_s, frames_s).to(self.device)
            masks, own_votes = self._consensus(magnitudes, motion, seed)
            stems.add(window, masks, stft)
            votes += (own_votes * magnitudes.any()).cpu()
        tallies = votes.split([len(mover.rows) for mover in movers])
        sources = [_source(scene, *own) for own in zip(stems.audio, movers, tallies, strict=True)]
        return self._answer(scene, sources, _notes(movers))

    def _consensus(self, magnitudes: Tensor, motion: Motion, seed: int) -> tuple[Tensor, Tensor]:
        """The masks, and the votes for each row of motion, averaged over the random starts."""
        restarts, masks, votes = self.settings.restarts, torch.zeros(()), torch.zeros(())
        for restart in range(restarts):
            found = self.explain(magnitudes, motion, seed * restarts + restart)
            masks, votes = masks + found.masks(motion), votes + found.votes.sum(0)
        return ratio_masks(masks / restarts, power=self.settings.mask_power), votes / restarts


def _source(scene: Scene, audio: Audio, mover: Mover, votes: Tensor) -> Source:
    """A stem with the cluster that most of its components chose (the NNLS paper's Fig. 3)."""
    tally = torch.zeros(max(mover.clusters) + 1).index_add(0, torch.tensor(mover.clusters), votes)
    details: dict[str, Any] = {"cluster": None, "cluster_box": None}
    details["components_per_cluster"] = [round(count, 2) for count in tally.tolist()]
    heat_map = None
    if tally.any() and mover.rows.any():
        details["cluster"] = cluster = int(tally.argmax())
        if mover.cluster_boxes:
            details["cluster_box"] = list(mover.cluster_boxes[cluster])
            heat_map = _heat_map(scene.require_video("a heat map").size, mover, tally / tally.max())
    return Source(audio, box=mover.box, heat_map=heat_map, details=details)


def _heat_map(size: tuple[int, int], mover: Mover, heats: Tensor) -> Tensor:
    columns, rows = (max(1, round(side * HEAT_MAP_SIDE / max(size))) for side in size)
    heat_map = torch.zeros(rows, columns)
    for box, heat in zip(mover.cluster_boxes, heats, strict=False):
        x, y, w, h = box.scaled(columns / size[0], rows / size[1]).clipped((columns, rows))
        heat_map[y : y + h, x : x + w].clamp_(min=heat)
    return heat_map


def _notes(movers: Sequence[Mover]) -> list[str]:
    still = [mover for mover in movers if not mover.rows.any()]
    if not still:
        return []
    if len(still) == len(movers):
        return ["No source moves, so nothing tells them apart: the stems are not separated."]
    return [f"No motion was found for {len(still)} of the {len(movers)} sources."]
