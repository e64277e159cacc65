"""Data sets of solo videos, whose mixtures are made by adding sounds and composing pictures."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from seesep.config import Settings
from seesep.datasets.base import SPLITS, Dataset, Example, Mixture, Part, Solo, Split, Truth
from seesep.datasets.common.decoded import DecodedSolos
from seesep.errors import ConfigError, InputError, warn
from seesep.media import Audio, Collage, Video
from seesep.scene import Scene

SOLO_RMS = 0.05
_PANEL_HEIGHT_PX = 360
_SHORTEST_S = 0.5


class SoloSettings(Settings):
    """`configs/data/_solos.yaml` has the defaults.

    Attributes:
        root: Where the videos are.
        cache: Where prepared copies go; None means `.seesep-cache` under the root.
        rate_hz: The rate at which test mixtures are made and scored.
        mixture_s: The length of a test mixture, where its solos allow.
        mixture_count: How many mixtures a test or validation list has.
        distinct_classes: Whether the sources of a mixture must differ in class.
    """

    root: Path
    cache: Path | None
    rate_hz: PositiveInt
    mixture_s: PositiveFloat
    mixture_count: PositiveInt
    distinct_classes: bool


S = TypeVar("S", bound=SoloSettings)


def stable_share(*words: object) -> float:
    """A number in [0, 1) that depends on `words` alone, on any machine and in any release."""
    digest = hashlib.sha256("\0".join(map(str, words)).encode(errors="replace")).digest()
    return int.from_bytes(digest[:6]) / (1 << 48)


def draw_sources(
    labels: Sequence[str], count: int, distinct: bool, rng: np.random.Generator
) -> list[int]:
    """Indices of `count` different solos, of different classes if `distinct`."""
    chosen: dict[object, int] = {}
    while len(chosen) < count:
        index = int(rng.integers(len(labels)))
        chosen.setdefault(labels[index] if distinct else index, index)
    return list(chosen.values())


class SoloDataset(Dataset[S]):
    """Mix-and-separate over solos. A subclass says which solos each split has."""

    @abstractmethod
    def solos(self, split: Split) -> list[Solo]: ...

    @property
    def cache_root(self) -> Path:
        return self.settings.cache or self.settings.root / ".seesep-cache"

    @property
    def has_pictures(self) -> bool:
        return self.origin[1] != "none"

    def check_splits(self) -> None:
        """Refuse splits that share a stretch of any video."""
        seen: dict[str, list[tuple[Split, Solo]]] = {}
        for split in SPLITS:
            for solo in self.solos(split):
                for other_split, other in seen.setdefault(self.video_key(solo), []):
                    shared = max(solo.span[0], other.span[0]) < min(solo.span[1], other.span[1])
                    if shared and other_split != split:
                        raise InputError(
                            f"{solo.path}: is in {split}, and {other.path} in {other_split}, "
                            "but they are one video"
                        )
                seen[self.video_key(solo)].append((split, solo))

    def video_key(self, solo: Solo) -> str:
        """What solos cut from one video have in common."""
        return solo.id

    def require_enough(self, labels: Sequence[str], num_mix: int, split: Split) -> None:
        """Refuse a `num_mix` that solos of these classes cannot supply."""
        distinct = self.settings.distinct_classes
        available = len(set(labels)) if distinct else len(labels)
        if available < num_mix:
            by_video = getattr(getattr(self.settings, "split", None), "by", None) == "video"
            raise ConfigError(
                f"num_mix={num_mix}: the {split} split of {self.settings.root} "
                f"has only {available} usable "
                + ("classes (see data.distinct_classes)" if distinct else "videos")
                + ". With few videos, data.split.by=time gives each split a part of each" * by_video
            )

    def mixtures(self, split: Split, num_mix: int, count: int | None, seed: int) -> list[Mixture]:
        return self.solo_mixtures(split, num_mix, count, seed)

    def solo_mixtures(
        self, split: Split, num_mix: int, count: int | None, seed: int
    ) -> list[Mixture]:
        """Mixtures of solos, even for a data set whose `mixtures` are of another kind."""
        solos, lengths_s, mixtures = self.solos(split), dict[str, float](), list[Mixture]()
        while len(mixtures) < (count or self.settings.mixture_count):
            labels = [solo.label for solo in solos]
            self.require_enough(labels, num_mix, split)
            rng = np.random.default_rng([seed, SPLITS.index(split), num_mix, len(mixtures)])
            chosen = [
                solos[at]
                for at in draw_sources(labels, num_mix, self.settings.distinct_classes, rng)
            ]
            unusable = {solo.id for solo in self._unusable(chosen, lengths_s)}
            if unusable:
                solos = [solo for solo in solos if solo.id not in unusable]
                continue
            spans_s = [np.multiply(solo.span, lengths_s[solo.id]) for solo in chosen]
            duration_s = min(
                self.settings.mixture_s, *(int(100 * np.ptp(span)) / 100 for span in spans_s)
            )
            parts = tuple(
                Part(
                    id=solo.id, start_s=round(first + rng.random() * (last - first - duration_s), 4)
                )
                for solo, (first, last) in zip(chosen, spans_s, strict=True)
            )
            mixtures.append(
                Mixture(name=f"{len(mixtures):04d}", parts=parts, duration_s=duration_s)
            )
        return mixtures

    def load(self, mixture: Mixture) -> Example:
        (sources, panels, players), picture = self.parts(mixture), None
        if panels:
            picture = Collage(panels, height=min(_PANEL_HEIGHT_PX, max(p.size[1] for p in panels)))
            players = [replace(one, box=b) for one, b in zip(players, picture.boxes, strict=True)]
        audio = Audio.from_tensor(sources.sum(0), self.settings.rate_hz)
        return Example(
            Scene(audio, picture, name=f"mixture {mixture.name}"), sources, tuple(players)
        )

    def parts(self, mixture: Mixture) -> tuple[Tensor, list[Video], list[Truth]]:
        """The sounds `(sources, samples)`, the pictures if there are any, and the truths."""
        stems, panels, players, rate_hz = [], [], [], self.settings.rate_hz
        for part in mixture.parts:
            if part.id not in self._by_id:
                raise InputError(
                    f"mixture {mixture.name}: {part.id} is not in {self.settings.root}"
                )
            solo = self._by_id[part.id]
            decoded = self.decoded(solo)
            # The level is set by the whole solo, so that a rest stays a rest.
            gain = part.gain * SOLO_RMS / max(decoded.rms, 1e-9)
            first_s = round(part.start_s * rate_hz) / rate_hz
            stems.append(gain * decoded.sound(first_s, mixture.duration_s))
            if self.has_pictures:
                panels.append(decoded.picture().excerpt(first_s, mixture.duration_s))
            truth = solo.truth() if solo.truth else Truth(solo.label)
            players.append(truth.excerpt(first_s, mixture.duration_s))
        return torch.stack(stems), panels, players

    @cached_property
    def decoded(self) -> DecodedSolos:
        """Gives a solo's whole sound."""
        return DecodedSolos(self.cache_root, self.settings.rate_hz, needs_picture=self.has_pictures)

    @cached_property
    def _by_id(self) -> dict[str, Solo]:
        return {solo.id: solo for split in SPLITS for solo in self.solos(split)}

    def _unusable(self, solos: Sequence[Solo], lengths_s: dict[str, float]) -> Iterator[Solo]:
        """Measures solos not met before, and yields those that cannot be in a mixture."""
        for solo in solos:
            if solo.id in lengths_s:
                continue
            try:
                decoded = self.decoded(solo)
                lengths_s[solo.id] = decoded.duration_s
                if decoded.rms == 0:
                    raise InputError(f"{solo.path}: is silent")
                if np.ptp(solo.span) * lengths_s[solo.id] < _SHORTEST_S:
                    raise InputError(f"{solo.path}: has under {_SHORTEST_S} s in this split")
            except InputError as error:
                warn(f"{error}; left out of the mixtures")
                yield solo
