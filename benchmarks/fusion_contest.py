"""Gives each backbone of fusion's network the same CPU time from scratch, and scores it.

    python benchmarks/fusion_contest.py runs/contest CLIPS --minutes 10 data=sounds [OVERRIDE ...]

The learning rate follows the CPU time, and a run ends when that is used. The scores are those of
`fusion_sound.py` on the tuning half, from the network alone. Use one thread.
"""

import argparse
import json
import shutil
import time
from pathlib import Path
from typing import get_args
from unittest.mock import patch

from fusion_sound import score

from seesep.api import open_method
from seesep.commands.main import main as seesep
from seesep.nets.embedding.network import Backbone
from seesep.training.fusion.module import EmbeddingTraining

_NOMINAL_STEPS = 1_000_000


def train(folder: Path, backbone: str, budget_s: float, overrides: list[str]) -> int:
    """Returns the number of steps that were taken."""
    times_s, by_step = [], EmbeddingTraining.rate_factor

    def used() -> float:
        return (times_s[-1] - times_s[0]) / budget_s if times_s else 0.0

    def after_step(module: EmbeddingTraining, *_: object) -> None:
        times_s.append(time.process_time())
        module.trainer.should_stop = used() >= 1

    def by_time(module: EmbeddingTraining, _: int) -> float:
        return by_step(module, round(used() * _NOMINAL_STEPS))

    words = ["method=fusion", f"method.backbone={backbone}"]
    words += [
        f"{key}={_NOMINAL_STEPS}" for key in ("method.training.steps", "trainer.validate_every")
    ]
    with patch.multiple(EmbeddingTraining, on_train_batch_end=after_step, rate_factor=by_time):
        seesep(["train", *words, *overrides, f"output_dir='{folder}'"])
    return len(times_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("clips", type=Path)
    parser.add_argument("overrides", nargs="*", metavar="OVERRIDE")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--backbones", nargs="+", default=get_args(Backbone))
    args = parser.parse_intermixed_args()
    for backbone in args.backbones:
        folder = args.output / backbone
        if not (folder / "contest.json").exists():
            shutil.rmtree(folder, ignore_errors=True)  # a stopped run would have lost its clock
            row = {"steps": train(folder, backbone, 60 * args.minutes, args.overrides)}
            method = open_method(
                None, folder / "model.pt", {"pitch": False, "nmf": False, "views": 1}, "cpu"
            )
            row |= score(method, args.clips, "tuning", 30)
            (folder / "contest.json").write_text(json.dumps(row))
        row = json.loads((folder / "contest.json").read_text())
        print(
            backbone, *(f"{name} {value:.4g}" for name, value in row.items()), sep="  ", flush=True
        )


if __name__ == "__main__":
    main()
