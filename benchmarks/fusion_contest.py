"""Gives each backbone of fusion's network the same CPU time from scratch, and scores it.

    python benchmarks/fusion_contest.py runs/contest CLIPS --minutes 10 data=sounds [OVERRIDE ...]

A short run measures the time of a step, which fixes the number of steps. The scores are those of
`fusion_sound.py` on the tuning half, from the network alone. Use one thread.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import get_args
from unittest.mock import patch

from fusion_sound import score

from seesep.api import open_method
from seesep.commands.main import main as seesep
from seesep.nets.embedding.network import Backbone
from seesep.training.fusion.module import EmbeddingTraining

_TRIAL_STEPS = 25


def train(folder: Path, backbone: str, steps: int, overrides: list[str]) -> list[float]:
    """Returns the CPU time at the end of each step, in seconds."""
    times_s = []
    words = ["method=fusion", f"method.backbone={backbone}", f"method.training.steps={steps}"]
    words += [f"trainer.validate_every={steps}", *overrides, f"output_dir='{folder}'"]
    with patch.object(
        EmbeddingTraining, "on_train_batch_end", lambda *_: times_s.append(time.process_time())
    ):
        seesep(["train", *words])
    return times_s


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
            with tempfile.TemporaryDirectory() as scratch:
                trial = [*args.overrides, "val_mixtures=1"]
                times_s = train(Path(scratch, "run"), backbone, _TRIAL_STEPS, trial)[4:]
            steps = round(60 * args.minutes * (len(times_s) - 1) / (times_s[-1] - times_s[0]))
            times_s = train(folder, backbone, steps, args.overrides)
            method = open_method(None, folder / "model.pt", {"pitch": False, "views": 1}, "cpu")
            row = {"steps": steps, "minutes": (times_s[-1] - times_s[0]) / 60}
            row |= score(method, args.clips, "tuning", 30)
            (folder / "contest.json").write_text(json.dumps(row))
        row = json.loads((folder / "contest.json").read_text())
        print(
            backbone, *(f"{name} {value:.4g}" for name, value in row.items()), sep="  ", flush=True
        )


if __name__ == "__main__":
    main()
