"""The interface of every method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor

from seesep.checkpoint import Checkpoint
from seesep.config import Settings
from seesep.methods.presets import PresetSettings
from seesep.scene import Scene, Separation, Source
from seesep.vision.pretrained.hub import default_models
from seesep.vision.tracking import boxes_at_once, models_used

S = TypeVar("S", bound=Settings)


class Method(ABC, Generic[S]):
    """Turns a scene into a separation, and refuses one that lacks the cues it needs.

    Attributes:
        settings_type: The typed form of the method's config, less its `name`.
        takes_stems: Whether it can assign the stems of another separator.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    takes_stems: ClassVar[bool] = False

    def __init__(self, name: str, settings: S, device: torch.device) -> None:
        self.name, self.settings, self.device = name, settings, device

    @abstractmethod
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        """Separate `scene`. The same scene and seed give the same answer."""

    def order_is_unknown(self, scene: Scene) -> bool:
        """Whether the sources come in no known order, and so are scored under the best one."""
        return not (scene.boxes or scene.motion)

    def state_dict(self) -> dict[str, Tensor]:
        """What training changed."""
        return {}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        """Take over what `state_dict` gave."""
        if state:
            raise ValueError(f"{self.name} has no tensors")

    def config(self) -> dict[str, Any]:
        """The plain config that builds this method again."""
        return {"name": self.name, **self.settings.model_dump(mode="json")}

    def preset(self) -> dict[str, Any]:
        """What results record of a paper's method: its preset, and any setting that differs."""
        settings = self.settings
        return settings.described(self.name) if isinstance(settings, PresetSettings) else {}

    def checkpoint(self, training: Mapping[str, Any] | None = None) -> Checkpoint:
        """This method as it stands, with plain facts about its training."""
        return Checkpoint(self.config(), self.state_dict(), dict(training or {}))

    def with_models(self, scene: Scene) -> Scene:
        """The scene as this method's `models` see it on its device. Its cues are computed once."""
        usual = default_models()
        chosen = getattr(self.settings, "models", usual)
        changed = {role: name for role, name in chosen if name != getattr(usual, role)}
        wanted, device = {**scene.models, **changed}, str(self.device)
        if (wanted, device) == (scene.models, scene.device):
            return scene
        return scene.cue(_seen_by, tuple(wanted.items()), device)

    def _answer(
        self,
        scene: Scene,
        sources: Sequence[Source],
        notes: Sequence[str] = (),
        details: Mapping[str, Any] | None = None,
    ) -> Separation:
        """A separation whose sources run left to right, unless the user gave their order.

        A source with a track gets its box from that.
        """
        ordered, details = list(sources), {**self.preset(), **(details or {})}
        if tracked := {at: one.track for at, one in enumerate(ordered) if one.track}:
            boxes, time_s = boxes_at_once(scene, list(tracked.values()))
            details["box_time_s"] = round(float(time_s), 3)
            for at, box in zip(tracked, boxes, strict=False):
                ordered[at] = replace(ordered[at], box=scene.boxes[at] if scene.boxes else box)
        if (models := models_used(scene)) is not None:
            details["models"] = models
        if not (scene.boxes or scene.motion):
            ordered.sort(key=lambda source: source.box.centre if source.box else (torch.inf, 0))
        return Separation(self.name, scene, ordered, list(notes), details)


def _seen_by(scene: Scene, models: tuple[tuple[str, str], ...], device: str) -> Scene:
    return replace(scene, models=dict(models), device=device)
