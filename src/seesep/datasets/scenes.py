"""Test scenes from any tree of `<class>/<video>` solos, filmed in ways that are hard."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seesep.datasets.base import Example, Mixture, Solo, Split
from seesep.datasets.common.filming import Filming, film
from seesep.datasets.common.solos import SOLO_RMS, SoloDataset, SoloSettings, stable_share
from seesep.datasets.common.tree import Tree, read_tree
from seesep.errors import ConfigError
from seesep.media import Audio
from seesep.scene import Scene
from seesep.sound_classes import sound_class

Kind = Literal["instruments", "talkers", "others"]
_UNPITCHED = (None, "drums", "animal", "other", "background")
_LEAST_LEVEL = 0.3  # of a solo's own: a quieter excerpt is a rest


class ScenesSettings(SoloSettings):
    """`configs/data/scenes.yaml` explains each key."""

    kinds: tuple[Kind, ...]
    filming: Filming
    test_every: Annotated[int, Field(ge=2)]


def kind_of(label: str) -> Kind:
    """By the class of sound that a folder's name stands for. Drums are among the others."""
    name = sound_class(label)
    return "talkers" if name == "voice" else "others" if name in _UNPITCHED else "instruments"


class Scenes(SoloDataset[ScenesSettings]):
    """Every `test_every`th file of each kind is in `test`, and the others in `train` and `val`.

    A folder named `test` goes before that.
    """

    settings_type = ScenesSettings

    def solos(self, split: Split) -> list[Solo]:
        by_kind, given = defaultdict(list), self._tree.splits
        has_test = "test" in given.values()
        for solo in self._tree.solos:
            by_kind[kind_of(solo.label)].append(solo)
        return [
            solo
            for kind in self.settings.kinds
            for number, solo in enumerate(by_kind[kind], 1)
            if (split == "test")
            == (given[solo.id] == "test" if has_test else number % self.settings.test_every == 0)
        ]

    def check_splits(self) -> None:
        """`train` and `val` are the same on purpose, and `test` cannot overlap with it."""

    def load(self, mixture: Mixture) -> Example:
        how, rate_hz = self.settings.filming, self.settings.rate_hz
        if how in ("offscreen", "bystander") and len(mixture.parts) < 2:
            raise ConfigError(f"data.filming={how}: needs num_mix=2 or more")
        stems, panels, players = self.parts(mixture)
        # Excerpts are made equally loud, as far as that does not turn a rest into noise.
        levels = stems.square().mean(1, keepdim=True).sqrt() / SOLO_RMS
        gains = stems.new_tensor([part.gain for part in mixture.parts])[:, None]
        stems = stems / (levels / gains).clamp(min=_LEAST_LEVEL)
        rng = np.random.default_rng(
            int(stable_share(mixture.name, *(part.id for part in mixture.parts)) * 2**32)
        )
        filmed = film(panels, stems, rate_hz, how, rng)
        audio = Audio.from_tensor(filmed.stems.sum(0) + filmed.unseen, rate_hz)
        placed = (replace(one, box=box) for one, box in zip(players, filmed.boxes, strict=False))
        scene = Scene(audio, filmed.video, name=f"mixture {mixture.name}")
        return Example(scene, filmed.stems, tuple(placed))

    @cached_property
    def _tree(self) -> Tree:
        return read_tree(self.settings.root, self.settings.cache)


DATASET = Scenes
