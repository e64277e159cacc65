"""Makes the network that `fusion` ships, from nothing but soundfonts, synthetic speech and a seed.

python -m seesep.training.ear /usr/share/sounds/sf2/FluidR3_GM.sf2 -o ear.pt
"""

import argparse
import sys
from pathlib import Path
from statistics import fmean

import torch

from seesep.checkpoint import save_tensors
from seesep.errors import SeesepError
from seesep.nets.ear import Ear
from seesep.progress import show_progress
from seesep.training.ear.bank import Bank, render_bank
from seesep.training.ear.fitting import fit_ear

_SAVE_EVERY = 250


def train_and_save(bank: Bank, path: Path, steps: int, seed: int, *, mixed: bool) -> None:
    """Train a new ear, saving it in half precision as it goes."""
    torch.manual_seed(seed)
    ear, losses = Ear(), []
    for step, loss in enumerate(fit_ear(ear, bank, steps, seed, mixed=mixed), 1):
        losses.append(loss)
        if step % _SAVE_EVERY == 0 or step == steps:
            print(f"step {step} of {steps}: loss {fmean(losses[-_SAVE_EVERY:]):.3f}", flush=True)
            state = ear.state_dict().items()
            save_tensors(
                path, {key: value.half() if value.dim() > 1 else value for key, value in state}
            )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("soundfonts", type=Path, nargs="+", help="General MIDI soundfonts")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--sounds", type=int, default=7000, help="the size of the bank")
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--float32", action="store_true", help="for CPUs with no native bfloat16")
    args = parser.parse_args(arguments)
    show_progress()
    try:
        bank = render_bank(args.soundfonts, args.sounds, args.seed)
        train_and_save(bank, args.output, args.steps, args.seed, mixed=not args.float32)
    except SeesepError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
