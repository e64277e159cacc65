"""The tables, paired t-tests and box plots of `task=pitch`."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from rich import box
from rich.console import RenderableType
from rich.table import Table
from scipy.stats import ttest_rel

from seesep.datasets.base import Mixture
from seesep.datasets.common.ensembles import EnsembleDataset
from seesep.datasets.common.play_labels import piece_of
from seesep.evaluation.setup import Evaluation
from seesep.export.tables import write_csv
from seesep.runtime.atomic import atomic_path
from seesep.runtime.log import laid_out

logger = logging.getLogger(__name__)

_MEASURES = ("estimation", "streaming")
_SHADES = {"audio": "0.45", "video": "0.78", "truth": "1.0"}
_TITLES = {"audio": "audio only", "video": "video", "truth": "true activity"}


@dataclass
class PitchScore:
    """The figures of one mixture, as shares.

    Attributes:
        always_playing: Each player's accuracy if they are always said to play.
        playing: Each player's play/non-play accuracy; empty without a picture.
        scores: Accuracy by measure and condition.
    """

    mixture: Mixture
    always_playing: list[float]
    playing: list[float] = field(default_factory=list)
    scores: dict[tuple[str, str], float] = field(default_factory=dict)

    @property
    def polyphony(self) -> int:
        return len(self.mixture.parts)


def report(evaluation: Evaluation, rows: Sequence[PitchScore]) -> dict[str, Any]:
    """Write `scores.csv`, `pieces.csv` and `accuracy.png`, print, and return the figures."""
    conditions = [name for name in _SHADES if all(("streaming", name) in r.scores for r in rows)]
    sizes = sorted({row.polyphony for row in rows})
    groups = {str(size): [row for row in rows if row.polyphony == size] for size in sizes}
    _write_rows(evaluation.folder / "scores.csv", rows, conditions)
    if whole := _whole_pieces(evaluation, rows):
        _write_rows(evaluation.folder / "pieces.csv", whole, conditions)
    _draw(evaluation.folder / "accuracy.png", groups, conditions)
    results = {name: _summarise(own, conditions) for name, own in {**groups, "all": rows}.items()}
    _log_table(evaluation, results, conditions)
    own_condition = "video" if "video" in conditions else "audio"
    return {"results": results, "objective": results["all"]["streaming"][own_condition]["mean"]}


def paired_p_value(baseline: Sequence[float], other: Sequence[float]) -> float | None:
    """Two-sided p of a paired t-test, or None if the differences have no spread to judge by."""
    if np.ptp(np.subtract(other, baseline)) < 1e-12:
        return None
    return float(ttest_rel(other, baseline).pvalue)


def _whole_pieces(evaluation: Evaluation, rows: Sequence[PitchScore]) -> list[PitchScore]:
    """The mixtures that hold all the players of a piece: the rows of the paper's Table 1."""
    if not isinstance(evaluation.dataset, EnsembleDataset):
        return []
    pieces = evaluation.dataset.pieces

    def is_whole(ids: list[str]) -> bool:
        return set(ids) == {stem.id for stem in pieces[piece_of(ids[0])]}

    whole = [row for row in rows if is_whole([part.id for part in row.mixture.parts])]
    return sorted(whole, key=lambda row: row.polyphony)


def _summarise(rows: Sequence[PitchScore], conditions: Sequence[str]) -> dict[str, Any]:
    summary: dict[str, Any] = {"mixtures": len(rows)}
    for key in ("playing", "always_playing"):
        shares = [share for row in rows for share in getattr(row, key)]
        summary[key] = float(np.mean(shares)) if shares else None
    for measure in _MEASURES:
        scores = {name: [row.scores[measure, name] for row in rows] for name in conditions}
        summary[measure] = {
            name: {"mean": float(np.mean(own)), "p": paired_p_value(scores["audio"], own)}
            for name, own in scores.items()
        }
    return summary


def _write_rows(path: Path, rows: Sequence[PitchScore], conditions: Sequence[str]) -> None:
    seats = max(len(row.playing) for row in rows)
    keys = [(measure, name) for measure in _MEASURES for name in conditions]
    header = ["mixture", "polyphony", *(f"playing_{seat + 1}" for seat in range(seats))]
    lines = (
        [row.mixture.name, row.polyphony, *row.playing]
        + [None] * (seats - len(row.playing))
        + [row.scores[key] for key in keys]
        for row in rows
    )
    write_csv(path, header + ["_".join(key) for key in keys], lines)


def _draw(path: Path, groups: dict[str, list[PitchScore]], conditions: Sequence[str]) -> None:
    """The paper's Figures 4 and 5: a box per polyphony and condition, with its mean above."""
    figure = Figure(figsize=(4 + 2.2 * len(groups), 4.2), layout="constrained")
    width = 0.8 / len(conditions)
    for axes, measure in zip(figure.subplots(1, 2, sharey=True), _MEASURES, strict=True):
        for slot, name in enumerate(conditions):
            scores = [[100 * row.scores[measure, name] for row in own] for own in groups.values()]
            places = np.arange(len(groups)) + (slot - (len(conditions) - 1) / 2) * width
            style: dict[str, Any] = {
                "boxprops": {"facecolor": _SHADES[name]},
                "medianprops": {"color": "black"},
            }
            axes.boxplot(scores, positions=places, widths=0.8 * width, patch_artist=True, **style)
            for place, own in zip(places, scores, strict=True):
                axes.text(place, max(own) + 2, f"{np.mean(own):.1f}", ha="center", fontsize=8)
        axes.set_xticks(range(len(groups)), list(groups))
        axes.set(title=f"Multi-pitch {measure}", xlabel="polyphony", ylim=(0, 108))
    figure.supylabel("accuracy (%)", fontsize=10)
    keys = [Patch(fc=_SHADES[name], ec="black", label=_TITLES[name]) for name in conditions]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=110)


def _log_table(evaluation: Evaluation, results: dict[str, Any], conditions: Sequence[str]) -> None:
    parts: list[RenderableType] = []
    table = Table(
        "polyphony",
        "mixtures",
        "measure",
        *map(_TITLES.__getitem__, conditions),
        box=box.SIMPLE_HEAD,
    )
    for name, result in results.items():
        for measure in _MEASURES:
            cells = (_cell(result[measure][condition]) for condition in conditions)
            table.add_row(name, str(result["mixtures"]), measure, *cells)
    sound, picture = evaluation.dataset.origin
    parts.append(
        f"{evaluation.dataset.name} ({sound} sound, {'no' if picture == 'none' else picture} "
        "picture). Mean accuracy in %, with p of a paired t-test against audio only."
    )
    parts.append(table)
    if (overall := results["all"])["playing"] is not None:
        parts.append(
            f"Play/non-play: {100 * overall['playing']:.1f} % "
            f"(always answering 'playing': {100 * overall['always_playing']:.1f} %)"
        )
    logger.info(laid_out(*parts))


def _cell(figure: dict[str, Any]) -> str:
    return f"{100 * figure['mean']:.1f}" + (
        "" if figure["p"] is None else f" (p={figure['p']:.1g})"
    )
