"""The stage as a data set: video files, rendered on first use and then read like any others."""

import hashlib
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator

from seesep.datasets.base import SPLITS, Example, Mixture, Origin, Part, Solo, Split, Truth
from seesep.datasets.common.solos import SoloDataset, SoloSettings, draw_sources
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import InputError
from seesep.media import Box, open_recording, write_video
from seesep.media.motion_track import MotionTrack
from seesep.runtime.atomic import atomic_path
from seesep.runtime.progress import track
from seesep.scene import Scene, Series

_VERSION = 1  # of the generator: a change in what it renders needs a new folder
_SOLO, _ENSEMBLE = 1, 2


class StageSettings(SoloSettings):
    """`configs/data/stage.yaml` has the defaults.

    Attributes:
        classes: The instruments in use.
        solos_per_class: How many performers of each class each split has.
        scenes: What test mixtures are: composed `solos`, or an `ensemble` on one stage.
        bystanders: How many silent, moving people join each ensemble.
        rest_share: About how much of the time a performer rests.
    """

    seed: NonNegativeInt
    classes: tuple[str, ...]
    solos_per_class: dict[Split, NonNegativeInt]
    solo_s: PositiveFloat
    height_px: Annotated[int, Field(ge=32, multiple_of=2)]
    fps: PositiveFloat
    rest_share: Annotated[float, Field(ge=0, le=0.8)]
    scenes: Literal["solos", "ensemble"]
    bystanders: NonNegativeInt

    @field_validator("classes")
    @classmethod
    def _are_instruments(cls, classes: tuple[str, ...]) -> tuple[str, ...]:
        if not classes or not set(classes) <= set(INSTRUMENTS):
            raise ValueError(f"choose from {', '.join(INSTRUMENTS)}")
        return classes


class Stage(SoloDataset[StageSettings]):
    """Every performer has a seed of their own, so no tune, timbre or look is in two splits."""

    settings_type = StageSettings

    @property
    def origin(self) -> tuple[Origin, Origin]:
        return "rendered", "rendered"

    @property
    def cache_root(self) -> Path:
        return (
            self.settings.cache / self._folder.name
            if self.settings.cache
            else self._folder / ".seesep-cache"
        )

    def solos(self, split: Split) -> list[Solo]:
        solos = self._listed(split)
        for solo in track(
            [solo for solo in solos if not solo.path.exists()], f"Rendering {split} solos"
        ):
            seed = [
                _SOLO,
                SPLITS.index(split),
                list(INSTRUMENTS).index(solo.label),
                int(solo.path.stem),
            ]
            self._render(solo.path, [solo.label], self.settings.solo_s, seed)
        return solos

    def recordings(self, split: Split) -> list[Solo]:
        return self.solos(split) if self.settings.scenes == "solos" else []

    def mixtures(self, split: Split, num_mix: int, count: int | None, seed: int) -> list[Mixture]:
        if self.settings.scenes == "solos":
            return super().mixtures(split, num_mix, count, seed)
        labels, mixtures = self.settings.classes * num_mix, []
        self.require_enough(labels, num_mix, split)
        for index in range(count or self.settings.mixture_count):
            rng = np.random.default_rng([_ENSEMBLE, seed, SPLITS.index(split), num_mix, index])
            chosen = draw_sources(labels, num_mix, self.settings.distinct_classes, rng)
            parts = tuple(Part(id=f"ensemble/{labels[at]}") for at in chosen)
            name = f"{split}-{seed}-{index:04d}"
            mixtures.append(Mixture(name=name, parts=parts, duration_s=self.settings.mixture_s))
        return mixtures

    def load(self, mixture: Mixture) -> Example:
        if not mixture.parts[0].id.startswith("ensemble/"):
            return super().load(mixture)
        labels: list[str | None] = [part.id.removeprefix("ensemble/") for part in mixture.parts]
        if not set(labels) <= set(INSTRUMENTS):
            raise InputError(
                f"mixture {mixture.name}: the stage has no such instruments as {labels}"
            )
        seed = int(hashlib.sha256(mixture.model_dump_json().encode()).hexdigest()[:12], 16)
        rng = np.random.default_rng(seed)
        for _ in range(self.settings.bystanders):
            labels.insert(int(rng.integers(len(labels) + 1)), None)
        path = self._folder / "ensembles" / f"{seed:012x}-{self.settings.bystanders}.mkv"
        if not path.exists():
            self._render(path, labels, mixture.duration_s, [_ENSEMBLE, seed])
        recording = open_recording(path)
        scene = Scene(recording.audio, recording.video, name=f"mixture {mixture.name}", path=path)
        with np.load(path.with_suffix(".npz")) as stored:
            stems = torch.from_numpy(stored["stems"])
        return Example(scene, stems, tuple(_read_truth(path, at) for at in range(len(stems))))

    @cached_property
    def _folder(self) -> Path:
        shaping = self.settings.model_dump_json(
            include={"seed", "solo_s", "height_px", "fps", "rest_share", "rate_hz"}
        )
        return (
            self.settings.root / f"v{_VERSION}-{hashlib.sha256(shaping.encode()).hexdigest()[:8]}"
        )

    @cached_property
    def _by_id(self) -> dict[str, Solo]:
        return {solo.id: solo for split in SPLITS for solo in self._listed(split)}

    def _listed(self, split: Split) -> list[Solo]:
        solos = []
        for label in self.settings.classes:
            for index in range(self.settings.solos_per_class[split]):
                name = f"{split}/{label}/{index:04d}"
                path = self._folder / f"{name}.mkv"
                solos.append(Solo(name, label, path, truth=partial(_read_truth, path, 0)))
        return solos

    def _render(
        self, path: Path, labels: Sequence[str | None], duration_s: float, seed: list[int]
    ) -> None:
        looks: dict[str, Any] = self.settings.model_dump(include={"rest_share", "height_px", "fps"})
        ensemble = stage_ensemble(labels, duration_s, [self.settings.seed, *seed], **looks)
        example = ensemble.example(self.settings.rate_hz)
        _write_truth(path, example.players, example.stems if seed[0] == _ENSEMBLE else None)
        write_video(path, ensemble.video.frames(), example.scene.audio, fps=self.settings.fps)


def _write_truth(video: Path, players: Sequence[Truth], stems: torch.Tensor | None) -> None:
    """A solo's stem is its sound track, so only an ensemble needs its stems stored."""
    arrays: dict[str, Any] = {} if stems is None else {"stems": stems}
    for at, player in enumerate(players):
        if player.pitch and player.playing and player.motion:
            arrays |= {
                f"{at}.label": player.label,
                f"{at}.box": player.box,
                f"{at}.onsets_s": player.onsets_s,
                f"{at}.times_s": player.pitch.times_s,
                f"{at}.pitch_hz": player.pitch.values,
                f"{at}.playing": player.playing.values,
                f"{at}.motion_times_s": player.motion.times_s,
                f"{at}.velocity_cm_s": player.motion.velocity,
                f"{at}.inclination_deg": player.motion.inclination,
            }
    with atomic_path(video.with_suffix(".npz")) as path:
        np.savez(path, **arrays)


def _read_truth(video: Path, at: int) -> Truth:
    with np.load(video.with_suffix(".npz")) as stored:
        own = {key.partition(".")[2]: stored[key] for key in stored if key.startswith(f"{at}.")}
    label, box = str(own.pop("label")), Box(*own.pop("box").tolist())
    known = {key: torch.from_numpy(value) for key, value in own.items()}
    return Truth(
        label,
        box,
        known["onsets_s"],
        Series(known["times_s"], known["pitch_hz"]),
        Series(known["times_s"], known["playing"]),
        MotionTrack(known["motion_times_s"], known["velocity_cm_s"], known["inclination_deg"]),
    )
