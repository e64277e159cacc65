"""MP-Net on a scene (Xu, Dai and Lin, 2019, "Recursive Visual Sound Separation").

`seesep.nets.mpnet` says how we read the equations. The paper leaves a real video to the reader,
so these are ours:

- The stop threshold is relative to the mixture's energy, as recordings differ in level, and is
  fitted on validation scenes.
- A long recording runs in overlapping windows. Sounds whose heat maps look alike are one source,
  across windows and also when the recursion returns to a player for what it left behind.
"""

from collections.abc import Iterator
from typing import Annotated, Self

import torch
from pydantic import Field, NonNegativeFloat, model_validator
from torch import Tensor

from seesep.media.limits import MAX_SOURCES
from seesep.methods.network import NetworkMethod, NetworkSettings, Share
from seesep.methods.places import Places, heat_box, normalised
from seesep.methods.stems import Stems, Window
from seesep.nets.mpnet import MPNet, ResidualOf, Step
from seesep.nets.resnet import VisualStream
from seesep.progress import track
from seesep.scene import Scene, Separation, Source

_THRESHOLDS = torch.logspace(-3, -0.3, 55).tolist()


class MPNetSettings(NetworkSettings):
    plus: bool
    residual_of: ResidualOf
    rounds: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
    leftover_weight: NonNegativeFloat
    search_weight: NonNegativeFloat
    stop_threshold: Share
    max_sources: Annotated[int, Field(ge=1, le=MAX_SOURCES)]
    same_place: Share

    @model_validator(mode="after")
    def _trains_the_minus_stage(self) -> Self:
        if not self.rounds[0]:
            raise ValueError("rounds must begin with a share above 0 for M-Net")
        return self


class MPNetMethod(NetworkMethod[MPNetSettings]):
    """Takes the sounds out one by one, loudest first, until little is left."""

    settings_type = MPNetSettings
    network: MPNet

    @property
    def rounds(self) -> tuple[float, float, float]:
        return self.settings.rounds if self.settings.plus else super().rounds

    def calibrate(self, scenes: list[tuple[Scene, int]]) -> dict[str, float]:
        """Set the stop threshold to the middle of those that count the most scenes right."""
        right = torch.zeros(len(_THRESHOLDS))
        with self._inference():
            for scene, count in track(scenes, "Fitting the stop rule"):
                window = Window(0.0, min(scene.duration_s, self.window_s))
                turns = list(
                    self._turns(scene, window, self._mixture(scene, window), _THRESHOLDS[0])
                )
                owners = self._owners(Places(self.settings.same_place, None), turns)
                left = [float(step.energy_left) for step, _ in turns]
                for at, threshold in enumerate(_THRESHOLDS):
                    last = next(
                        (turn for turn, share in enumerate(left) if share < threshold), len(left)
                    )
                    right[at] += len(set(owners[: last + 1])) == count
        best = (right == right.max()).nonzero()[:, 0]
        threshold = _THRESHOLDS[int(best[len(best) // 2])]
        self.settings = self.settings.model_copy(update={"stop_threshold": threshold})
        return {"stop_threshold": threshold, "count_accuracy": float(right.max()) / len(scenes)}

    def _build(self, vision: VisualStream) -> MPNet:
        settings = self.settings
        return MPNet(
            vision,
            self._unet(1, settings.components),
            self._unet(2, 1) if settings.plus else None,
            mask=settings.mask,
            residual_of=settings.residual_of,
            leftover_weight=settings.leftover_weight,
            search_weight=settings.search_weight,
        )

    def _find_sources(self, scene: Scene, seed: int) -> Separation:
        stems, places = Stems(scene), Places(self.settings.same_place, scene.source_count)
        for window in self._windows(scene):
            mixture = self._mixture(scene, window)
            if not mixture.any():
                continue
            turns = list(self._turns(scene, window, mixture, self.settings.stop_threshold))
            minus = torch.stack([step.mask for step, _ in turns], 1)
            owners = self._owners(places, turns)
            # A player met twice is one sound to the plus stage, which would else add it to itself.
            present = list(dict.fromkeys(owners))
            joined = [minus[:, [owner == one for owner in owners]].sum(1) for one in present]
            masks = self.network.refine(mixture, torch.stack(joined, 1))[0]
            stems.add(window, self.linear_masks(masks), self.stft, present)
        size = scene.require_video(self.name).size
        sources = [
            Source(audio, heat_box(heat, size), normalised(heat))
            for audio, heat in zip(stems.audio, places.heat, strict=True)
        ]
        return self._answer(scene, sources, [] if sources else ["The recording is silent."])

    def _turns(
        self, scene: Scene, window: Window, mixture: Tensor, threshold: float
    ) -> Iterator[tuple[Step, Tensor]]:
        """Each step of the search over all places (Eq. 7) with its heat map, up to the stop rule."""
        scores = self.network.vision(self._frames(scene.require_video(self.name), window))
        most = scene.source_count or self.settings.max_sources
        for step in self.network.recurse(mixture, scores.flatten(1).T[None], most, reuse=True):
            yield step, step.energies.reshape(scores.shape[1:])
            if scene.source_count is None and step.energy_left < threshold:
                return

    @staticmethod
    def _owners(places: Places, turns: list[tuple[Step, Tensor]]) -> list[int]:
        return places.assign([heat for _, heat in turns], [float(heat.max()) for _, heat in turns])


METHOD = MPNetMethod
