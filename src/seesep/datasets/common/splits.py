"""Splits of solos that stay as they are when other videos come or go."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from seesep.config import Settings
from seesep.datasets.base import Solo, Split
from seesep.datasets.common.pair_lists import listed_names, video_name
from seesep.datasets.common.solos import stable_share

Share = Annotated[float, Field(ge=0, lt=1)]


class SplitSettings(Settings):
    """How solos are divided.

    Attributes:
        by: `video` puts each video in one split; `time` gives every split a stretch of each video.
        val: The share for validation.
        test: The share for testing.
        seed: Chooses which videos go where.
        held_out: A list of pairs. Its videos are wholly in `test`.
    """

    by: Literal["video", "time"]
    val: Share
    test: Share
    seed: int
    held_out: Path | None = None

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.val + self.test >= 1:
            raise ValueError("val and test together must be under 1")
        return self

    def select(self, keyed: Iterable[tuple[str, Solo]], split: Split) -> list[Solo]:
        """The solos of a split, from pairs of a video's key and a solo cut from that video."""
        edges = (0.0, 1 - self.val - self.test, 1 - self.test, 1.0)
        low, high = edges[("train", "val", "test").index(split) :][:2]
        held_out, chosen = listed_names(self.held_out), list[Solo]()
        for key, solo in keyed:
            if held_out and video_name(solo.path) in held_out:
                chosen += [solo] * (split == "test")
            elif self.by == "time":
                chosen += [replace(solo, span=(low, high))] * (high > low)
            elif low <= stable_share(self.seed, key) < high:
                chosen.append(solo)
        return chosen
