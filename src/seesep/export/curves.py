"""Scores against the number of sounds, as in Figures 4 and 5 of the MP-Net paper."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seesep.media.text import printable
from seesep.runtime.atomic import atomic_path

_PAPER_COLOURS = {"mpnet": "#009e73", "pixelplayer": "#d55e00", "miml": "#0072b2"}
_OTHER_COLOURS = ("C4", "C5", "C6", "C7", "C8", "C9", "C1", "k")


class Curve(NamedTuple):
    """One model's `mean` and `ci95` by metric and by number of sounds. Binary masks are dashed."""

    name: str
    mask: str
    scores: Mapping[str, Mapping[int, Mapping[str, float | None]]]


def draw_curves(path: Path, title: str, panels: Mapping[str, Sequence[Curve]]) -> None:
    """A row of plots for each titled group of curves, with a plot for each metric."""
    metrics = list(next(iter(panels.values()))[0].scores)
    figure = Figure(figsize=(3.2 * len(metrics), 1.2 + 2.6 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), len(metrics), squeeze=False, sharex=True)
    colours, legend = dict(_PAPER_COLOURS), {}
    for row, (label, curves) in zip(grid, panels.items(), strict=True):
        for axes, metric in zip(row, metrics, strict=True):
            for curve in curves:
                spare = _OTHER_COLOURS[(len(colours) - len(_PAPER_COLOURS)) % len(_OTHER_COLOURS)]
                points = sorted(curve.scores[metric].items())
                name = curve.name if curve.mask == "-" else f"{curve.name}, {curve.mask}"
                legend[printable(name).replace("$", r"\$")] = axes.errorbar(
                    [mix for mix, _ in points],
                    [math.nan if score["mean"] is None else score["mean"] for _, score in points],
                    [score["ci95"] or 0 for _, score in points],
                    color=colours.setdefault(curve.name, spare),
                    fmt="o--" if curve.mask == "binary" else "o-",
                    markersize=4,
                    capsize=2,
                )
            axes.set_title(label, fontsize=10)
            axes.set_ylabel("AMID (%), lower is better" if metric == "AMID" else f"{metric} (dB)")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.grid(alpha=0.3)
    for axes in grid[-1]:
        axes.set_xlabel("sounds in the test mixture")
    figure.suptitle(printable(title), fontsize=11, parse_math=False)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=100)
