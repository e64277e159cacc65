"""The MP-Net paper's table and curves at small size on the stage, with equal budgets.

    python benchmarks/stage_tables.py runs/stage-tables --steps 3000 --mixtures 100 [OVERRIDE ...]

All 14 models take the same number of steps on batches of the same size, and are scored on the
same mixtures. MP-Net's steps are shared among its three rounds. The curves are those of the three
methods in Figures 4 and 5, with ratio masks. Give the same command again to go on after a stop.
"""

import argparse
from pathlib import Path

from seesep.commands.main import main as seesep
from seesep.commands.sweeps import quoted

ROWS = "miml,pixelplayer_binary,pixelplayer_ratio,mnet_binary,mnet_ratio,mpnet_binary,mpnet_ratio"
CURVES = ("miml", "pixelplayer_ratio", "mpnet_ratio")


def main() -> None:
    """Train, evaluate and gather in one process."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("overrides", nargs="*", help="for training; data.* also for evaluation")
    parser.add_argument("--steps", type=int, required=True, help="per model")
    parser.add_argument("--mixtures", type=int, required=True, help="per score")
    parser.add_argument("--rows", default=ROWS, help="of configs/row")
    parser.add_argument("--trained-on", type=int, nargs="+", default=[2, 3], metavar="N")
    parser.add_argument("--tested-on", type=int, nargs="+", default=[2, 3, 4, 5], metavar="N")
    args = parser.parse_intermixed_args()
    data = ["data=stage", "data.distinct_classes=true"]
    data += [word for word in args.overrides if word.startswith("data.")]
    models, scores = args.output / "models", args.output / "scores"

    budget = ["method.size=small", f"method.training.steps={args.steps}"]
    budget += ["val_mixtures=1"]  # a table needs neither validation nor the stop rule
    grid = [f"row={args.rows}", f"num_mix={','.join(map(str, args.trained_on))}"]
    grid += ["hydra.sweep.subdir='${hydra.runtime.choices.row}-mix${num_mix}'"]
    words = [
        "experiment=table2",
        *data[:2],
        "keep_first_round=false",
        *grid,
        *budget,
        *args.overrides,
    ]
    seesep(["train", *words, f"output_dir={quoted([models])}"])

    for num_mix in sorted({*args.tested_on, *args.trained_on}):
        checkpoints = [
            models / f"{row}-mix{trained}" / "model.pt"
            for trained in args.trained_on
            for row in args.rows.split(",")
            if trained == num_mix or row in CURVES
        ]
        if checkpoints:
            words = ["experiment=figure4", *data, f"num_mix={num_mix}", f"count={args.mixtures}"]
            words += [f"checkpoint={quoted(checkpoints)}"]
            seesep(["evaluate", *words, f"output_dir={quoted([scores / f'mix{num_mix}'])}"])
    seesep(["gather", str(scores), "-o", str(args.output), "--overwrite"])


if __name__ == "__main__":
    main()
