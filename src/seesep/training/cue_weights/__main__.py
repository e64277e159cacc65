"""Fits the weights of fusion's cues, and reports on clips that had no part in the fit."""

import argparse
import pickle
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml

from seesep.config import nested
from seesep.datasets.base import Split
from seesep.methods.fusion.weights import WEIGHTS_FILE, fitted_weights
from seesep.runtime.atomic import atomic_path
from seesep.runtime.progress import track
from seesep.training.cue_weights.fitting import Batch, batches_of, fit, outcomes
from seesep.training.cue_weights.scenes import Case, cases_of_scene
from seesep.vision.pretrained.hub import default_models

_HEADER = "# Written by `python -m seesep.training.cue_weights`. cues.py defines each cue.\n"
_BANDS = (0.0, 0.5, 0.7, 0.9, 0.97, 1.001)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "clips",
        type=Path,
        help="solo videos, as CLIPS/<class>/<video>; every third is for the report",
    )
    add("sounds", type=Path, help=".opus files under folders named everyday, speech and singing")
    add("--work", type=Path, required=True, help="keeps the observed scenes, so a run can resume")
    add("--faces", default=default_models().faces, help="the face model, as in models.faces")
    add("--scenes", type=int, default=240, help="to fit on; 0 reports on the shipped weights")
    add("--test-scenes", type=int, default=80)
    add("-o", "--output", type=Path, default=WEIGHTS_FILE)
    args = parser.parse_args()
    weights = fitted_weights()
    if args.scenes:
        weights = fit(batches_of(observed_cases(args, "val", args.scenes)))
        with atomic_path(args.output) as file:
            file.write_text(_HEADER + yaml.safe_dump(nested(weights)))
    if args.test_scenes:
        print(report(batches_of(observed_cases(args, "test", args.test_scenes)), weights))


def observed_cases(args: argparse.Namespace, split: Split, count: int) -> list[Case]:
    """Those of so many scenes. A scene that is in the work folder is not observed again."""
    clips = {"root": args.clips, "cache": args.work / "decoded", "test_every": 3}
    cases = []
    args.work.mkdir(parents=True, exist_ok=True)
    for number in track(range(count), f"Observing the {split} scenes"):
        path = args.work / f"{split}_{number:04d}.pickle"
        if not path.exists():
            found = cases_of_scene(number, split, clips, args.sounds, args.faces)
            with atomic_path(path) as file:
                file.write_bytes(pickle.dumps(found))
        cases += pickle.loads(path.read_bytes())
    return cases


def report(batches: Sequence[Batch], weights: Mapping[str, float]) -> str:
    """Two tables in Markdown: how often the model is right, and how reliable its confidence is."""
    found = list(outcomes(batches, weights))
    lines = ["| Scenes | Number | Sound given to its owner | Count right |", "|---|--:|--:|--:|"]
    for kind in sorted({outcome.kind for outcome in found}):
        own = [(one.share_right, one.count_right) for one in found if one.kind == kind]
        share, count = np.mean(own, 0)
        lines.append(f"| {kind} | {len(own)} | {share:.0%} | {count:.0%} |")
    lines += ["", "| Confidence | Sources | Mean confidence | Right |", "|---|--:|--:|--:|"]
    stated = np.concatenate([outcome.confidences for outcome in found])
    right = np.concatenate([outcome.are_right for outcome in found])
    for low, high in pairwise(_BANDS):
        if (band := (stated >= low) & (stated < high)).any():
            mean, share = stated[band].mean(), right[band].mean()
            lines.append(f"| {low:.2f} to {high:.2f} | {band.sum()} | {mean:.0%} | {share:.0%} |")
    return "\n".join(lines)


if __name__ == "__main__":
    main()
