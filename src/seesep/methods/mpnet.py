"""MP-Net on a scene (Xu, Dai and Lin, 2019, "Recursive Visual Sound Separation").

`seesep.models.mpnet` says how we read the equations. The paper leaves a real video to the reader,
so these are ours:

- The stop threshold is relative to the mixture's energy, as recordings differ in level, and is
  fitted on validation scenes. The search also stops when the next sound is under it, as what an
  imperfect mask leaves behind may never be.
- A player has one turn: places near one that was picked are not picked again.
- Eq. 7's map is high on every player who is still to come, so a sound's heat map is the part of
  it around the place that was picked. With `heat_map=traced`, what is shown is the part of the
  picture from which that place took its vector.
- A long recording runs in overlapping windows. Sounds whose heat maps look alike are one source.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import torch
from pydantic import Field, NonNegativeFloat, model_validator
from torch import Tensor

from seesep.media.limits import MAX_SOURCES
from seesep.methods._network.heat_maps import Places, heat_box, near_places, normalised, same_player
from seesep.methods._network.method import NetworkMethod
from seesep.methods._network.settings import NetworkSettings, Share, filled_from_size
from seesep.methods.stems import Stems, Window
from seesep.models.mpnet import MPNet, Order, Step
from seesep.models.plus import Residual, ResidualOf, input_channels
from seesep.models.visual_stream import VisualStream
from seesep.runtime.progress import track
from seesep.scene import Scene, Separation, Source

_THRESHOLDS = [10 ** (step / 20 - 3) for step in range(55)]
_TRACE = 1e-9  # gives even a sound with no energy a place

Turn = tuple[Step, Tensor]  # with the sound's heat map


class MPNetSettings(NetworkSettings):
    plus: bool
    order: Order
    residual: Residual
    residual_of: ResidualOf
    rounds: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
    leftover_weight: NonNegativeFloat
    search_weight: NonNegativeFloat
    margin_cells: Annotated[int, Field(ge=0, le=16)]
    stop_threshold: Share
    max_sources: Annotated[int, Field(ge=1, le=MAX_SOURCES)]
    same_place: Share
    heat_map: Literal["energy", "traced"]

    @model_validator(mode="before")
    @classmethod
    def _fill_from_size(cls, values: dict[str, Any]) -> dict[str, Any]:
        # Only an added residual multiplies anything, so to ask for the mixture is to ask for it.
        if values.get("residual") is None and values.get("residual_of") == "mixture":
            values = values | {"residual": "added"}
        return filled_from_size(values)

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

    @property
    def margin_cells(self) -> int | None:
        settings = self.settings
        return (
            settings.margin_cells
            if settings.search_weight and not settings.picture.frozen
            else None
        )

    def calibrate(self, scenes: list[tuple[Scene, int]]) -> dict[str, float]:
        """Set the stop threshold to the middle of those that count the most scenes right."""
        right = torch.zeros(len(_THRESHOLDS))
        with self._inference():
            for scene, count in track(scenes, "Fitting the stop rule"):
                window = Window(0.0, min(scene.duration_s, self.window_s))
                frames = self._frames(scene.require_video(self.name), window)
                turns = list(self._turns(frames, self._mixture(scene, window), count + 1))
                for at, threshold in enumerate(_THRESHOLDS):
                    right[at] += len(list(_until_quiet(turns, threshold))) == count
        best = (right == right.max()).nonzero()[:, 0]
        threshold = _THRESHOLDS[int(best[len(best) // 2])]
        self.settings = self.settings.model_copy(update={"stop_threshold": threshold})
        return {"stop_threshold": threshold, "count_accuracy": float(right.max()) / len(scenes)}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        """With `plus` off, P-Net's weights are passed over: one checkpoint gives the ablation."""
        kept = (key for key in state if self.settings.plus or not key.startswith("plus."))
        super().load_state_dict({key: state[key] for key in kept})

    def _build(self, vision: VisualStream) -> MPNet:
        settings = self.settings
        return MPNet(
            vision,
            self._unet(1, settings.components),
            self._unet(input_channels(settings.residual), 1) if settings.plus else None,
            mask=settings.mask,
            loss=settings.loss,
            order=settings.order,
            residual=settings.residual,
            residual_of=settings.residual_of,
            leftover_weight=settings.leftover_weight,
            search_weight=settings.search_weight,
        )

    def _find_sources(self, scene: Scene, seed: int) -> Separation:
        stems, places = Stems(scene), Places(self.settings.same_place, scene.source_count)
        video, shown = scene.require_video(self.name), dict[int, Tensor]()
        for window in self._windows(scene):
            mixture = self._mixture(scene, window)
            if not mixture.any():
                continue
            frames = self._frames(video, window)
            turns = self._turns(frames, mixture, scene.source_count or self.settings.max_sources)
            if scene.source_count is None:
                turns = _until_quiet(turns, self.settings.stop_threshold)
            steps, heats = zip(*turns, strict=True)
            masks = self.network.refine(mixture, torch.stack([step.mask for step in steps], 1))[0]
            owners = places.assign(heats)
            stems.add(window, self.linear_masks(masks), self.stft, owners)
            for owner, heat in zip(owners, self._shown(frames, steps, heats), strict=True):
                shown[owner] = shown.get(owner, 0) + heat.cpu()
        sources = [
            Source(audio, heat_box(shown[owner], video.size), normalised(shown[owner]))
            for owner, audio in enumerate(stems.audio)
        ]
        return self._answer(scene, sources, [] if sources else ["The recording is silent."])

    def _shown(self, frames: Tensor, steps: Sequence[Step], heats: Sequence[Tensor]) -> Tensor:
        """The heat maps for the user, `(sounds, rows, columns)`, in units of energy."""
        energies = torch.stack(list(heats))
        if self.settings.heat_map == "energy" or not self.network.vision.can_trace:
            return energies
        picked = torch.cat([step.choice for step in steps])
        traced = near_places(self.network.vision.trace(frames, picked), picked)
        return traced.square() * energies.amax((1, 2), keepdim=True)

    def _turns(self, frames: Tensor, mixture: Tensor, most: int) -> Iterator[Turn]:
        """The search over all places (Eq. 7), computed only as far as it is followed."""
        scores = self.network.vision(frames)
        same = same_player(*scores.shape[1:]).to(scores.device)
        for step in self.network.recurse(mixture, scores.flatten(1).T[None], same, most):
            yield step, (same[step.choice] * (step.energies + _TRACE)).reshape(scores.shape[1:])


def _until_quiet(turns: Iterable[Turn], threshold: float) -> Iterator[Turn]:
    """The stop rule. There is always a first sound."""
    for index, (step, heat) in enumerate(turns):
        if index and step.energies.max() < threshold:
            return
        yield step, heat
        if step.energy_left < threshold:
            return


METHOD = MPNetMethod
