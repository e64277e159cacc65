"""Gathers finished evaluations into tables and curves like those of the MP-Net paper."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from seesep.config import flattened
from seesep.errors import ConfigError, InputError, warn
from seesep.evaluation.separation import METRICS, with_interval
from seesep.evaluation.setup import FORMAT, SUMMARY_FILE
from seesep.export.curves import Curve, draw_curves
from seesep.export.tables import write_csv
from seesep.media.text import printable, read_json
from seesep.methods import stored_config
from seesep.runtime.run_folder import CONFIG_FILE

K = TypeVar("K", bound=Hashable)

PAPER_METRICS = ("nsdr", "sir", "sar", "amid")
_ORDER = ("mixture", "miml", "pixelplayer", "mnet", "mpnet")  # the paper's rows; others follow
# Settings that make a column, are fitted in training, or change no score.
_NOT_A_ROW = {"num_mix", "checkpoint", "mixtures", "device", "export", "data.cache"}
_NOT_A_ROW |= {"method.mask", "method.stop_threshold"}
_OF_THE_TEST_SET = ("data.", "swap_pictures", "seed")  # beginnings of keys


class _Figure(BaseModel):
    mean: float | None
    ci95: float | None


class _Training(BaseModel):
    num_mix: int | None = None
    seed: int | None = None


class _Summary(BaseModel):
    method: str
    data: str
    sound: str
    picture: str
    split: str
    given: str
    num_mix: int
    min_mix: int | None = None
    mixtures: int
    training: _Training = _Training()
    results: dict[str, dict[str, _Figure | int]]


@dataclass(frozen=True)
class Result:
    """One method's scores on one list of mixtures.

    Attributes:
        test_set: The data, split and cues, and how they differ from other runs', as a heading.
        variant: The settings in which it differs from other runs of the same method and mask.
        trained_mix: The sounds per mixture in its training, if it was trained.
        mixtures: How many were scored.
        figures: The `mean` and `ci95` of each metric.
    """

    folder: Path
    test_set: str
    method: str
    mask: str
    variant: str
    trained_mix: int | None
    num_mix: int
    mixtures: int
    figures: dict[str, dict[str, float | None]]
    settings: dict[str, Any]

    @property
    def row(self) -> tuple[int, str, str, str]:
        rank = _ORDER.index(self.method) if self.method in _ORDER else len(_ORDER)
        return rank, self.method, self.mask, self.variant

    @property
    def name(self) -> str:
        return f"{self.method} ({self.variant})" if self.variant else self.method


def read_results(folders: Sequence[Path]) -> list[Result]:
    """Every finished evaluation of separation under `folders`, in the order of a table's rows."""
    paths: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder")
        paths |= {path.resolve(): path for path in sorted(folder.rglob(CONFIG_FILE))}
    results = [result for path in paths.values() if (result := _read(path.parent))]
    if not results:
        raise InputError(f"{folders[0]}: holds no finished run of `seesep evaluate`")
    headed, named = [], []
    for runs in _grouped(results, lambda one: one.test_set).values():
        varying = [key for key in _varying(runs) if key.startswith(_OF_THE_TEST_SET)]
        for one in runs:
            words = (f"{key}={one.settings.get(key)}" for key in varying)
            headed.append(replace(one, test_set=", ".join([one.test_set, *words])))
    for runs in _grouped(headed, lambda one: (one.test_set, one.method, one.mask)).values():
        named += _told_apart(runs)
    return sorted(named, key=lambda one: (one.test_set, one.row, one.trained_mix or 0, one.num_mix))


def write_report(folder: Path, results: Sequence[Result]) -> str:
    """Write `tables.md`, `results.csv` and `curves_N.png`, and return the Markdown."""
    blocks = []
    for number, (title, runs) in enumerate(_grouped(results, lambda one: one.test_set).items(), 1):
        counts = " or ".join(map(str, sorted({one.mixtures for one in runs})))
        blocks += [
            f"## {_as_text(title)}",
            f"Means over {counts} mixtures, with 95% intervals. AMID is in %.",
        ]
        if cells := [one for one in runs if one.trained_mix in (None, one.num_mix)]:
            blocks += ["Trained and tested on the same number of sounds, in dB:"]
            blocks += [_table(cells, PAPER_METRICS)]
        trained = sorted({one.trained_mix for one in runs if one.trained_mix})
        panels = {
            f"trained on mix-{mix}": [one for one in runs if one.trained_mix in (None, mix)]
            for mix in trained
        }
        for label, shown in panels.items():
            if any(one.trained_mix not in (None, one.num_mix) for one in shown):
                blocks += [f"NSDR in dB, {label}:", _table(shown, ("nsdr",))]
        curves = {label: _curves(shown) for label, shown in (panels or {"": runs}).items()}
        if curves := {label: lines for label, lines in curves.items() if lines}:
            draw_curves(folder / f"curves_{number}.png", title, curves)
            blocks += [f"![Scores against the number of sounds](curves_{number}.png)"]
    text = printable("\n\n".join(blocks)) + "\n"
    (folder / "tables.md").write_text(text, encoding="utf-8")
    facts = ("test_set", "method", "mask", "variant", "trained_mix", "num_mix", "mixtures")
    scores = [(key, part) for key in METRICS for part in ("mean", "ci95")]
    rows = (
        [
            *(getattr(one, fact) for fact in facts),
            *(one.figures[k][p] for k, p in scores),
            one.folder,
        ]
        for one in results
    )
    write_csv(folder / "results.csv", [*facts, *map("_".join, scores), "folder"], rows)
    return text


def _read(folder: Path) -> Result | None:
    config, path = read_json(folder / CONFIG_FILE), folder / SUMMARY_FILE
    if not (isinstance(config, dict) and "task" in config):
        return None
    if config["task"] != "separation" or not path.exists():
        cause = (
            "has not finished" if config["task"] == "separation" else "does not score separation"
        )
        warn(f"{folder}: {cause}, and is left out")
        return None
    with suppress(ConfigError, KeyError, TypeError):  # older runs lack newer settings
        config["method"] = stored_config(config["method"])
    content, settings = read_json(path), flattened(config)
    try:
        summary = _Summary.model_validate(content)
        own = summary.results[summary.method]
        figures = {key: _Figure.model_validate(own[key]).model_dump() for key in METRICS}
    except (ValidationError, KeyError):
        summary = None
    if summary is None or content.get("format") != FORMAT:
        raise InputError(f"{path}: not the summary of an evaluation in format {FORMAT}")
    if summary.min_mix not in (None, summary.num_mix):
        warn(f"{folder}: pools mixtures of {summary.min_mix} to {summary.num_mix}, and is left out")
        return None
    left_out = own.get("mixtures_left_out")
    return Result(
        folder,
        f"{summary.data}, {summary.split} split, given {summary.given} "
        f"(sound: {summary.sound}, picture: {summary.picture})",
        summary.method,
        str(settings.get("method.mask", "-")),
        "",
        summary.training.num_mix,
        summary.num_mix,
        summary.mixtures - (left_out if isinstance(left_out, int) else 0),
        figures,
        settings | {"training seed": summary.training.seed},
    )


def _grouped(results: Iterable[Result], key: Callable[[Result], K]) -> dict[K, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[key(result)].append(result)
    return groups


def _varying(runs: list[Result]) -> list[str]:
    keys = sorted({key for one in runs for key in one.settings} - _NOT_A_ROW)
    # A run of an earlier release lacks the newer keys, which is no difference.
    values = {key: {repr(one.settings[key]) for one in runs if key in one.settings} for key in keys}
    return [key for key in keys if len(values[key]) > 1]


def _told_apart(runs: list[Result]) -> list[Result]:
    """Name each run by what varies, so that no two share a cell and none is averaged away."""
    varying = _varying(runs)
    for last in ([], ["checkpoint"], ["folder"]):
        named = []
        for one in runs:
            known = one.settings | {"folder": one.folder}
            words = (f"{key.removeprefix('method.')}={known.get(key)}" for key in varying + last)
            named.append(replace(one, variant=", ".join(words)))
        if len({(one.variant, one.trained_mix, one.num_mix) for one in named}) == len(runs):
            break
    return named


def _table(results: Sequence[Result], metrics: Sequence[str]) -> str:
    columns = [(mix, key) for mix in sorted({one.num_mix for one in results}) for key in metrics]
    lines = [
        ["Method", "Mask", *(f"mix-{mix} {METRICS[key]}" for mix, key in columns)],
        ["---", "---", *["--:"] * len(columns)],
    ]
    for runs in _grouped(results, lambda one: one.row).values():
        by_mix = {one.num_mix: one.figures for one in runs}
        cells = (with_interval(by_mix[mix][key]) if mix in by_mix else "" for mix, key in columns)
        lines.append([_as_text(runs[0].name), _as_text(runs[0].mask), *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _as_text(words: str) -> str:
    return "".join("\\" + mark if mark in "\\|<>[]*`" else mark for mark in " ".join(words.split()))


def _curves(results: Sequence[Result]) -> list[Curve]:
    return [
        Curve(
            runs[0].name,
            runs[0].mask,
            {
                METRICS[key]: {one.num_mix: one.figures[key] for one in runs}
                for key in PAPER_METRICS
            },
        )
        for runs in _grouped(results, lambda one: one.row).values()
        if len(runs) > 1
    ]
