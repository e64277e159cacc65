"""MIML (Gao, Feris and Grauman, 2018): NMF with the bases of the classes that are in view.

Departures, both as the MP-Net paper's comparison needs them:

- The spectrogram is MP-Net's (751 bins at 16 kHz), not 2401 bins at 48 kHz.
- The paper names what is in view with an ImageNet classifier, which knows few of a data set's
  classes (no erhu, no snoring). Training uses the data set's labels instead, and teaches a
  ResNet-18 to name them from pictures. Separation sees no label.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor

from seesep.config import Settings
from seesep.dsp import Stft
from seesep.dsp.masks import ratio_masks
from seesep.errors import InputError, MissingCueError
from seesep.media import Video
from seesep.methods._network.frames import sampled_frames
from seesep.methods._network.heat_maps import heat_box, normalised
from seesep.methods._network.pretrained import visual_stream
from seesep.methods._network.settings import (
    Count,
    FitSettings,
    PictureSettings,
    Share,
    Size,
    SoundSettings,
    filled_from_size,
)
from seesep.methods.base import Method
from seesep.methods.stems import Stems, windows
from seesep.models.miml import Repertoire
from seesep.nmf import BetaNMF
from seesep.runtime.progress import track
from seesep.scene import Scene, Separation, Source

_MOST_GLIMPSES = 8  # windows from which the classes are named
_OVERLAP = 0.1  # of a window


class BagSettings(Settings):
    count: Annotated[int, Field(ge=2)]
    epochs: PositiveInt
    batch_size: PositiveInt


class MIMLSettings(Settings):
    """`configs/method/miml.yaml` explains each key."""

    size: Size
    classes: Annotated[tuple[str, ...], Field(max_length=1000)]
    bases_per_bag: Annotated[int, Field(ge=2, le=256)]
    bases_per_class: Annotated[int, Field(ge=1, le=256)]
    iterations: Count
    hidden: Count
    sub_concepts: Count
    in_view: Share
    sound: SoundSettings
    picture: PictureSettings
    training: FitSettings
    bags: dict[Size, BagSettings]

    @model_validator(mode="before")
    @classmethod
    def _fill_from_size(cls, values: dict[str, Any]) -> dict[str, Any]:
        return filled_from_size(values)


class MIML(Method[MIMLSettings]):
    """Names the class in each box, or the classes in the picture, and fits only H to them."""

    settings_type = MIMLSettings

    def __init__(self, name: str, settings: MIMLSettings, device: torch.device) -> None:
        super().__init__(name, settings, device)
        sound = settings.sound
        self.stft = Stft(sound.rate_hz, sound.window_samples, sound.hop_samples)
        self.window_s = (sound.frames - 1) * self.stft.hop_s
        vision = visual_stream(max(len(settings.classes), 1), settings.picture)
        self.repertoire = Repertoire(vision, settings.bases_per_class, self.stft.bins).to(device)
        self.trained = False

    def state_dict(self) -> dict[str, Tensor]:
        return dict(self.repertoire.state_dict())

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        self.repertoire.load_state_dict(state)
        self.trained = True

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        if not self.trained:
            raise MissingCueError(f"{self.name} needs trained weights: give a checkpoint")
        video = scene.require_video(self.name)
        self.repertoire.eval()
        maps = [self._class_map(scene, view) for view in [*map(video.crop, scene.boxes)] or [video]]
        if scene.boxes:
            classes = [int(one.amax((1, 2)).argmax()) for one in maps]
        else:
            classes, maps = self._classes_in_view(scene, maps[0].amax((1, 2))), maps * len(maps[0])
        sources = []
        for at, audio in enumerate(self._stems(scene, classes, seed).audio):
            own = maps[at][classes[at]]
            heat = None if scene.boxes else normalised(own)
            box = scene.boxes[at] if heat is None else heat_box(heat, video.size)
            details = {"class": self.settings.classes[classes[at]]}
            sources.append(Source(audio, box, heat, confidence=float(own.max()), details=details))
        alike = len(set(classes)) < len(classes)
        notes = ["Boxes that seem to be of one class share its sound evenly."] if alike else []
        return self._answer(scene, sources, notes)

    def _class_map(self, scene: Scene, video: Video) -> Tensor:
        """How surely each class is at each place, `(classes, rows, columns)`."""
        stretches = windows(scene.duration_s, self.window_s, 0.0)
        picks = np.linspace(0, len(stretches) - 1, min(len(stretches), _MOST_GLIMPSES)).round()
        frames = (sampled_frames(video, stretches[int(at)], self.settings.picture) for at in picks)
        maps = [self.repertoire.vision(one.to(self.device)) for one in frames]
        return torch.stack(maps).mean(0).cpu()

    def _classes_in_view(self, scene: Scene, scores: Tensor) -> list[int]:
        count = scene.source_count or max(int((scores >= self.settings.in_view).sum()), 1)
        if count > len(scores):
            raise InputError(
                f"{scene.name}: this {self.name} knows {len(scores)} classes, "
                f"too few for {count} sources with no boxes"
            )
        return scores.topk(count).indices.tolist()

    def _stems(self, scene: Scene, classes: list[int], seed: int) -> Stems:
        """The masks W_j H_j / WH. Sources of one class get equal shares of its mask."""
        distinct = sorted(set(classes))
        bases = self.repertoire.bases[distinct]
        patterns, stems = bases.flatten(0, 1).T, Stems(scene, len(classes))
        solver = BetaNMF(patterns.shape[1], iterations=self.settings.iterations)
        stretches = windows(scene.duration_s, self.window_s, _OVERLAP * self.window_s)
        for window in track(stretches, "Separating"):
            sound = scene.audio.mono(self.stft.rate_hz, window.start_s, window.stop_s)
            magnitudes = self.stft((sound / (sound.abs().max() + 1e-20)).to(self.device)).abs()
            fit = solver(magnitudes, patterns=patterns, fix_patterns=True, seed=seed)
            shares = ratio_masks(bases.mT @ fit.activations.unflatten(0, bases.shape[:2]))
            masks = [shares[distinct.index(one)] / classes.count(one) for one in classes]
            stems.add(window, torch.stack(masks), self.stft)
        return stems


METHOD = MIML
