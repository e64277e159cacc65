"""Trains fusion's network on rendered sound alone, as seesep 0.1 did.

    python -m seesep.training.recipes.fusion.rendered FluidR3_GM.sf2 -o fusion.pt

It is `train.py method=fusion` with no recordings, and writes a checkpoint.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from seesep.checkpoint import load_checkpoint, save_checkpoint
from seesep.config import load_config
from seesep.errors import SeesepError
from seesep.runtime.progress import show_progress
from seesep.training.run import MODEL_FILE, train


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("soundfonts", type=Path, nargs="+", help="General MIDI soundfonts")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--sounds", type=int, default=7000, help="the size of the bank")
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--float32", action="store_true", help="for CPUs with no native bfloat16")
    args = parser.parse_args(arguments)
    bank = {"clips": args.sounds, "soundfonts": args.soundfonts}
    bank |= {"rendered_share": 1, "synthetic_speech": True}
    precision = "32-true" if args.float32 else "auto"
    show_progress()
    try:
        with tempfile.TemporaryDirectory() as folder:
            config = {
                "method": load_config(
                    "method", "fusion", {"training": {"steps": args.steps, "bank": bank}}
                ),
                "data": load_config("data", "folder", {"root": folder}),
                "trainer": load_config("trainer", "cpu", {"precision": precision}),
                "logger": load_config("logger", "csv"),
                "seed": args.seed,
                "num_mix": 2,
                "val_mixtures": min(args.sounds, 16),
                "epochs": None,
                "repeats": 1,
                "keep_first_round": False,
            }
            train(config, Path(folder, "run"))
            trained = load_checkpoint(Path(folder, "run", MODEL_FILE))
            save_checkpoint(args.output, trained)
    except SeesepError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
