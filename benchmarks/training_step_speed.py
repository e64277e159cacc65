"""Time a training step as seesep takes it, against plain float32 in the default memory layout.

    python benchmarks/training_step_speed.py [--size paper] [--batch 2] [--device cuda] [--profile]

A step is the loss, its gradient and the optimiser's update, on random input.
"""

import argparse
from collections.abc import Callable

import torch
from random_examples import random_examples
from timing import print_rates, race

from seesep.methods import load_method
from seesep.models.unet import UNet
from seesep.training.optimizers import build_optimizer


def make_step(args: argparse.Namespace, *, plain: bool) -> Callable[[], None]:
    """A function that takes one step with a new network."""
    method = load_method(args.method, {"size": args.size}, device=args.device)
    network, settings, device = method.network, method.settings, method.device
    if plain:
        network.to(memory_format=torch.contiguous_format)
        for part in network.modules():
            if isinstance(part, UNet):
                part.fold = False
        # Frames arrive with their colours last, which alone would make the ResNet channels-last.
        network.vision.trunk.register_forward_pre_hook(lambda _, given: given[0].contiguous())
    optimizer = build_optimizer(network, network.vision, settings.training)
    examples = random_examples(method, args.batch, args.num_mix)
    network.enter_round(args.round)

    def step() -> None:
        with torch.autocast(device.type, torch.bfloat16, enabled=not plain):
            terms = network.losses(examples, args.round)
        optimizer.zero_grad()
        sum(terms.values()).mean().backward()
        optimizer.step()
        if device.type == "cuda":
            torch.cuda.synchronize()

    return step


def main() -> None:
    """Run the benchmark and print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", choices=("mpnet", "pixelplayer"), default="mpnet")
    parser.add_argument("--size", choices=("paper", "small"), default="paper")
    parser.add_argument("--round", choices=("minus", "plus", "joint"), default="minus")
    parser.add_argument("--batch", type=int, default=2)
    parser.add_argument("--num-mix", type=int, default=2)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--profile", action="store_true", help="also list the costliest operators")
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    torch.manual_seed(0)

    steps = {
        "float32, default layout": make_step(args, plain=True),
        "seesep: bfloat16, channels-last, folded": (ours := make_step(args, plain=False)),
    }
    print(
        f"{args.method} at size {args.size}, {args.round} round, batch {args.batch} of "
        f"mix-{args.num_mix}, {args.device}, {args.threads} thread(s)\n"
    )
    print_rates(race(steps, args.rounds), args.batch, "Mixtures")
    if args.profile:
        with torch.profiler.profile(record_shapes=True) as profile:
            ours()
        key = "self_cpu_time_total" if args.device == "cpu" else "self_device_time_total"
        print(profile.key_averages().table(key, row_limit=16, max_name_column_width=40))


if __name__ == "__main__":
    main()
