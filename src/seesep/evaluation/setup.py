"""An evaluation run: its settings, method, mixtures and folder."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from seesep.checkpoint import load_checkpoint
from seesep.config import Plain, Settings, load_config, plugin
from seesep.datasets import Dataset, build_dataset
from seesep.datasets.base import Example, Mixture, Split
from seesep.datasets.common.lists import load_mixtures, save_mixtures
from seesep.datasets.common.pair_lists import RATE_HZ, is_pair_list, pair_mixtures
from seesep.datasets.common.provenance import seen_in_training
from seesep.datasets.common.solos import SoloDataset
from seesep.errors import ConfigError, MissingCueError
from seesep.export.tables import write_csv
from seesep.media.limits import MAX_SOURCES
from seesep.methods import DEFAULT_METHOD, Method, load_method, method_from_checkpoint
from seesep.runtime.atomic import write_json
from seesep.runtime.run_folder import claim_run_folder
from seesep.scene import Scene

SUMMARY_FILE, FORMAT = "summary.json", 1
Given = Literal["auto", "boxes", "motion", "count", "nothing"]


class EvaluateSettings(Settings):
    """`configs/evaluate.yaml` explains each key."""

    method: Plain | None = None
    data: Plain
    checkpoint: Path | None
    task: Literal["separation", "pitch"]
    split: Split
    num_mix: Annotated[int, Field(ge=1, le=MAX_SOURCES)]
    min_mix: PositiveInt | None
    count: PositiveInt | None
    mixtures: Path | None
    given: Given
    pairing: Literal["best", "place"] = "best"
    floor_db: float | None = None
    swap_pictures: bool
    runs: PositiveInt
    seed: NonNegativeInt
    device: str
    export: bool


@dataclass(frozen=True)
class Evaluation:
    """What a task is given."""

    settings: EvaluateSettings
    method: Method
    dataset: Dataset
    mixtures: list[Mixture]
    folder: Path

    def given(self, example: Example) -> Given:
        """What the method is told about an example, with `auto` worked out."""
        has = {
            "boxes": example.scene.video is not None
            and all(player.box for player in example.players),
            "motion": all(player.motion for player in example.players),
        }
        if self.settings.given == "auto":
            return "boxes" if has["boxes"] else "motion" if has["motion"] else "count"
        if not has.get(self.settings.given, True):
            raise MissingCueError(f"given={self.settings.given}: data={self.dataset.name} has none")
        return self.settings.given

    def scene(self, example: Example) -> Scene:
        """The scene as a user would bring it: never with stems, labels or pitches."""
        given, players = self.given(example), example.players
        if self.settings.swap_pictures:
            if given not in ("boxes", "motion"):
                raise ConfigError("swap_pictures=true: needs given=boxes or given=motion")
            players = players[1:] + players[:1]
        return replace(
            example.scene,
            boxes=tuple(one.box for one in players if one.box and given == "boxes"),
            motion=tuple(one.motion for one in players if one.motion and given == "motion"),
            source_count=None if given == "nothing" else len(players),
        )


def plan(
    config: Mapping[str, Any], typed: Collection[str] = ()
) -> tuple[EvaluateSettings, Method, Dataset]:
    """Check every setting, and load the method. `typed` has the dotted keys that the user set."""
    settings = EvaluateSettings.parse(config)
    if settings.mixtures and "data.rate_hz" not in typed and is_pair_list(settings.mixtures):
        settings = settings.model_copy(update={"data": settings.data | {"rate_hz": RATE_HZ}})
    return settings, _method(settings, typed), build_dataset(settings.data)


def evaluate(
    config: Mapping[str, Any], folder: Path, *, typed: Collection[str] = (), again: bool = False
) -> dict[str, Any]:
    """Score a method, write the results into `folder`, and return the summary.

    With `again`, the folder holds a stopped try with the same settings, which is written over.
    """
    settings, method, dataset = plan(config, typed)
    task: Any = plugin("evaluation", settings.task)
    stored = {**settings.model_dump(mode="json"), "method": method.config()}
    with claim_run_folder(folder, stored, resuming=again):
        if isinstance(dataset, SoloDataset):
            dataset.check_splits()
        checks: Plain = {}
        if settings.mixtures and is_pair_list(settings.mixtures):
            if not isinstance(dataset, SoloDataset):
                raise ConfigError(f"mixtures={settings.mixtures}: data={dataset.name} has no solos")
            mixtures, missing = pair_mixtures(settings.mixtures, dataset)
            mixtures, checks["pairs_missing"] = (
                mixtures[: settings.count],
                len({one.line for one in missing}),
            )
            if missing:
                write_csv(folder / "missing_pairs.csv", ("line", "video", "cause"), missing)
        elif settings.mixtures:
            mixtures = load_mixtures(settings.mixtures, dataset.name)[: settings.count]
        else:
            mixtures = [
                mixture
                for size in range(settings.min_mix or settings.num_mix, settings.num_mix + 1)
                for mixture in dataset.mixtures(settings.split, size, settings.count, settings.seed)
            ]
        if not mixtures:
            raise ConfigError(
                f"num_mix={settings.num_mix}: data={dataset.name} has no such mixtures"
            )
        training = load_checkpoint(settings.checkpoint).training if settings.checkpoint else {}
        if settings.checkpoint and "videos" in training:
            seen = seen_in_training(
                settings.checkpoint, training, dataset, mixtures, settings.split
            )
            checks["seen_in_training"] = seen
        figures = task.run(Evaluation(settings, method, dataset, mixtures, folder))
        sound, picture = dataset.origin
        summary = {
            "format": FORMAT,
            "task": settings.task,
            "method": method.name,
            **method.preset(),
            "training": {key: value for key, value in training.items() if key != "videos"},
            **checks,
            "data": dataset.name,
            "sound": sound,
            "picture": picture,
            "split": settings.split,
            "num_mix": max(len(mixture.parts) for mixture in mixtures),
            "min_mix": min(len(mixture.parts) for mixture in mixtures),
            "mixtures": len(mixtures),
            **figures,
        }
        save_mixtures(folder / "mixtures.json", dataset.name, mixtures)
        write_json(folder / SUMMARY_FILE, summary)
    return summary


def _method(settings: EvaluateSettings, typed: Collection[str]) -> Method:
    changes = dict(settings.method or {})
    name = changes.pop("name", None)
    if settings.checkpoint is None:
        return load_method(name or DEFAULT_METHOD, changes, device=settings.device)
    if name is not None:
        changes = _differences(changes, load_config("method", name), typed, "method")
    return method_from_checkpoint(settings.checkpoint, changes, name=name, device=settings.device)


def _differences(
    values: Mapping[str, Any], defaults: Mapping[str, Any], typed: Collection[str], within: str
) -> Plain:
    """What the user set. The defaults that come with `method=` must not undo training."""
    changes: Plain = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and isinstance(defaults.get(key), Mapping):
            changes[key] = _differences(value, defaults[key], typed, f"{within}.{key}")
        elif key not in defaults or value != defaults[key] or f"{within}.{key}" in typed:
            changes[key] = value
    return changes
