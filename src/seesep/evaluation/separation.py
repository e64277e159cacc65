"""`task=separation`: a method between the floor and the ceiling, on every mixture."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rich import box
from rich.console import RenderableType
from rich.table import Table
from scipy.stats import t as student

from seesep.datasets.base import Example, Mixture
from seesep.errors import InputError
from seesep.evaluation.scoring import SourceScore, by_place, score, stem_tensor
from seesep.evaluation.setup import Evaluation
from seesep.export.examples import export_example
from seesep.export.tables import write_csv
from seesep.methods import Method, load_method
from seesep.methods.ideal_mask import IdealMask
from seesep.runtime.log import laid_out
from seesep.runtime.progress import track
from seesep.scene import Separation

logger = logging.getLogger(__name__)

METRICS = {
    "sdr": "SDR",
    "nsdr": "NSDR",
    "sir": "SIR",
    "sar": "SAR",
    "si_sdr": "SI-SDR",
    "amid": "AMID",
}
_COLUMNS = [
    "method",
    "mixture",
    "num_mix",
    "run",
    "source",
    "id",
    "label",
    "status",
    *METRICS,
    "sources_found",
    "located",
    "labelled",
]

_PRESET = ("preset", "changed_settings")
Row = dict[str, Any]


def run(evaluation: Evaluation) -> dict[str, Any]:
    """Write `scores.csv`, print the table, and return the figures for the summary."""
    methods = {"mixture": load_method("mixture"), evaluation.method.name: evaluation.method}
    methods.setdefault("ideal_mask", load_method("ideal_mask"))
    rows, given, settings, preset = [], None, evaluation.settings, dict[str, Any]()
    for index, mixture in enumerate(track(evaluation.mixtures, "Evaluating")):
        example = evaluation.dataset.load(mixture)
        given = evaluation.given(example)
        answers = list(_answers(evaluation, methods.values(), example))
        scores = score(
            example,
            [(separation, unordered) for _, separation, unordered in answers],
            in_place=settings.pairing == "place",
            floor_db=settings.floor_db,
        )
        for (attempt, separation, unordered), own in zip(answers, scores, strict=True):
            rows += _rows(mixture, example, attempt, separation, own)
            # Motion files change a method's preset, so it is read from the results.
            preset |= {key: separation.details[key] for key in _PRESET if key in separation.details}
            if (
                evaluation.settings.export
                and attempt == 0
                and separation.method == evaluation.method.name
            ):
                order = [one.estimate for one in own]
                placed = unordered and settings.pairing == "place"
                export_example(
                    evaluation.folder / "examples" / f"{index:04d}",
                    example,
                    stem_tensor(by_place(example, separation) if placed else separation),
                    order,
                )
    write_csv(
        evaluation.folder / "scores.csv",
        _COLUMNS,
        ([row.get(key) for key in _COLUMNS] for row in rows),
    )
    results = {name: _summarise([row for row in rows if row["method"] == name]) for name in methods}
    own_result = results[evaluation.method.name]
    if own_result["mixtures_left_out"] == len(evaluation.mixtures):
        raise InputError(
            f"data={evaluation.dataset.name}: a player rests in all {len(evaluation.mixtures)} "
            f"mixtures, so none can be scored; {evaluation.folder / 'scores.csv'} says who"
        )
    figures = {
        **preset,
        "given": given,
        "swap_pictures": evaluation.settings.swap_pictures,
        "pairing": settings.pairing,
        "floor_db": settings.floor_db,
        "results": results,
    }
    _log_table(evaluation, figures)
    return {**figures, "objective": own_result["nsdr"]["mean"]}


def _answers(
    evaluation: Evaluation, methods: Iterable[Method], example: Example
) -> Iterator[tuple[int, Separation, bool]]:
    """Each run's number, its separation, and whether the order of its sources is unknown."""
    scene, settings = evaluation.scene(example), evaluation.settings
    for method in methods:
        if isinstance(method, IdealMask):
            yield 0, method.separate_knowing(scene, example.stems), False
        elif method.name == "mixture":
            yield 0, method.separate(replace(scene, source_count=len(example.stems))), False
        else:
            for attempt in range(settings.runs):
                yield (
                    attempt,
                    method.separate(scene, seed=settings.seed + attempt),
                    method.order_is_unknown(scene),
                )


def _rows(
    mixture: Mixture,
    example: Example,
    attempt: int,
    separation: Separation,
    scores: list[SourceScore],
) -> list[Row]:
    return [
        {
            "method": separation.method,
            "mixture": mixture.name,
            "num_mix": len(scores),
            "run": attempt + 1,
            "source": number + 1,
            "id": part.id,
            "label": player.label,
            "status": one.status,
            **one.figures,
            "sources_found": len(separation.sources),
            "count_right": len(separation.sources) == len(scores) if one.figures else None,
            "located": one.located,
            "labelled": one.labelled,
            "label_right": one.labelled and one.labelled == "right",
            "label_wrong": one.labelled and one.labelled == "wrong",
        }
        for number, (part, player, one) in enumerate(
            zip(mixture.parts, example.players, scores, strict=False)  # a part may be out of view
        )
    ]


def _summarise(rows: list[Row]) -> dict[str, Any]:
    summary: dict[str, Any] = {
        key: _mean_over_mixtures(rows, key)
        for key in (*METRICS, "count_right", "located", "label_right", "label_wrong")
    }
    statuses = [row["status"] for row in rows]
    return summary | {
        "sources": len(rows),
        "mixtures_left_out": len(
            {
                (row["mixture"], row["num_mix"])
                for row in rows
                if row["status"] == "silent_reference"
            }
        ),
        "silent_references": statuses.count("silent_reference"),
        "silent_estimates": statuses.count("silent_estimate"),
    }


def _mean_over_mixtures(rows: list[Row], key: str) -> dict[str, float | None]:
    """The mean and the half-width of its 95% interval. A mixture's sources count as one sample."""
    by_mixture = defaultdict(list)
    for row in rows:
        if row.get(key) is not None:
            by_mixture[row["mixture"], row["num_mix"]].append(row[key])
    means = np.array([np.mean(values) for values in by_mixture.values()])
    if len(means) < 2:
        return {"mean": float(means[0]) if len(means) else None, "ci95": None}
    half_width = student.ppf(0.975, len(means) - 1) * means.std(ddof=1) / len(means) ** 0.5
    return {"mean": float(means.mean()), "ci95": float(half_width)}


def with_interval(figure: dict[str, float | None], scale: float = 1.0) -> str:
    """A figure of the summary as `mean ± half-width`."""
    if figure["mean"] is None:
        return "-"
    spread = "" if figure["ci95"] is None else f" ± {scale * figure['ci95']:.2f}"
    return f"{scale * figure['mean']:z.2f}{spread}"


def _log_table(evaluation: Evaluation, figures: dict[str, Any]) -> None:
    sound, picture = evaluation.dataset.origin
    own = figures["results"][evaluation.method.name]
    parts: list[RenderableType] = []
    table = Table("method", box=box.SIMPLE_HEAD)
    for title in METRICS.values():
        table.add_column(title, justify="right")
    for name, result in figures["results"].items():
        table.add_row(name, *(with_interval(result[key]) for key in METRICS))
    parts.append(
        f"{evaluation.dataset.name} ({sound} sound, {picture.replace('none', 'no')} picture), "
        f"{len(evaluation.mixtures)} mixtures, given {figures['given']}"
        + (", swapped" if figures["swap_pictures"] else "")
        + (", paired by place" if figures["pairing"] == "place" else "")
        + ("" if figures["floor_db"] is None else f", floor {figures['floor_db']:g} dB")
        + ". Means with 95% intervals, in dB (AMID in %)."
    )
    parts.append(table)
    parts.append(
        f"{own['mixtures_left_out']} of {len(evaluation.mixtures)} mixtures were left out, as a "
        f"player rests in them. {own['silent_estimates']} sources had a silent or missing estimate "
        "(scored at the floor)."
    )
    if figures["given"] == "nothing":
        parts.append(f"Count right: {with_interval(own['count_right'], 100)} %")
    if own["located"]["mean"] is not None:
        parts.append(f"Placed on the right player: {with_interval(own['located'], 100)} %")
    if own["label_right"]["mean"] or own["label_wrong"]["mean"]:
        right, wrong = (with_interval(own[key], 100) for key in ("label_right", "label_wrong"))
        parts.append(f"Labels of the right class: {right} %, of a wrong one: {wrong} %")
    logger.info(laid_out(*parts))
