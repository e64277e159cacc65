"""The memory and the work of every row of the MP-Net paper's tables, at the paper's size.

    python benchmarks/training_memory.py [--gigabytes 12] [--frozen] [--really mpnet_ratio]

It counts the tensors that the heaviest pass saves for its backward pass, in bfloat16, and the
operations of a step. The tensors have shapes and no values, so it needs neither a GPU nor memory.
`--really` takes one row's chosen pass on the CPU, and holds the peak memory against the estimate.
"""

import argparse
import resource
from collections.abc import Callable
from functools import partial

import torch
from random_examples import random_examples, random_pictures
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils.flop_counter import FlopCounterMode

from seesep.methods import Method, load_method
from seesep.models.layout import place_vectors
from seesep.models.unet import UNet
from seesep.training import memory
from seesep.training.optimizers import build_optimizer

ROWS = ["miml"] + [
    f"{name}_{mask}" for name in ("pixelplayer", "mnet", "mpnet") for mask in ("binary", "ratio")
]
GIB = 1 << 30
CONTEXT_BYTES = 0.6e9  # what CUDA itself keeps of a card
TABLE2_MIXTURES = 380 * 100 * 100  # solos, epochs and repeats
GPU_FLOP_PER_S = 25e12


def build(row: str, frozen: bool) -> tuple[Method, torch.nn.Module]:
    """A row's method, and the network that its heaviest step trains."""
    name, _, mask = row.partition("_")
    own = {"mask": mask} if mask else {"classes": [str(at) for at in range(11)]}
    picture = {"picture.weights": "none", "picture.frozen": frozen}
    method = load_method(name, {"size": "paper"} | picture | own)
    return method, method.network if mask else method.repertoire.vision


def loss(method: Method, count: int, num_mix: int, part: str) -> torch.Tensor:
    """A forward pass of `count` mixtures in a round, or in the first round's `probe`."""
    with torch.autocast("cpu", torch.bfloat16):
        if method.name == "miml":
            vision = method.repertoire.vision
            shown = random_pictures(vision, method.settings.picture, count, num_mix, 0)
            return place_vectors(vision, *shown)[0].amax(2).log().mean()
        probing, training_round = part == "probe", "minus" if part == "probe" else part
        method.network.enter_round(training_round)
        method.network.vision.protect_trunk(probing=probing)
        terms = method.network.losses(random_examples(method, count, num_mix), training_round)
    return sum(terms.values()).mean()


def operations(forward: Callable[[], torch.Tensor]) -> float:
    """Floating-point operations of a forward and backward pass."""
    with FlopCounterMode(display=False) as counter:
        forward().backward()
    return counter.get_total_flops()


def plan(row: str, num_mix: int, free: float, frozen: bool) -> dict[str, float]:
    """What `micro_batch=auto` chooses with `free` bytes, and what that takes."""
    method, network = build(row, frozen)
    batch_size, rounds = method.settings.training.batch_size, getattr(method, "rounds", (1, 0, 0))
    probe = rounds[0] * getattr(method.settings.training, "probe_share", 0)
    parts = {"probe": probe, "minus": rounds[0] - probe, "plus": rounds[1], "joint": rounds[2]}
    shares = {part: share for part, share in parts.items() if share}
    forward = partial(loss, method, num_mix=num_mix)
    with FakeTensorMode(allow_non_fake_inputs=True):

        def saved(count: int) -> int:
            heaviest = list(shares)[-1]
            return memory.saved_bytes(network, partial(forward, count, part=heaviest))

        size = memory.largest_that_fits(network, saved(2) / 2, batch_size, free)
        work = sum(
            share / rounds[0] * operations(partial(forward, 2, part=name)) / 2
            for name, share in shares.items()
        )
        whole, each = saved(batch_size), saved(size)
    needed = memory.needed_bytes(network, each)
    return {"whole": whole, "size": size, "saved": each, "needed": needed, "work": work}


def peak_bytes(row: str, num_mix: int, size: int, frozen: bool) -> int:
    """By how much two real steps raise this process's peak memory. Linux counts it in KiB."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    method, network = build(row, frozen)
    optimizer = build_optimizer(
        network, getattr(network, "vision", network), method.settings.training
    )
    for _ in range(2):
        loss(method, size, num_mix, "joint").backward()
        optimizer.step()
    return 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


def main() -> None:
    """Print a Markdown table, and fail if a row does not fit."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=12.0, help="of the GPU")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--frozen", action="store_true", help="method.picture.frozen=true")
    parser.add_argument("--really", choices=ROWS, metavar="ROW", help="on mix-3, for minutes")
    args = parser.parse_args()
    UNet.fold, free, largest = False, 1e9 * args.gigabytes - CONTEXT_BYTES, 0.0  # as on a GPU
    if args.really:
        chosen = plan(args.really, 3, free, args.frozen)
        peak = peak_bytes(args.really, 3, int(chosen["size"]), args.frozen)
        print(f"Estimate {chosen['needed'] / GIB:.1f} GiB, peak {peak / GIB:.1f} GiB")
        return
    print(
        "| Row | Sounds | Saved in one pass of 80, GiB | micro_batch | Saved, GiB "
        "| Estimate of all, GiB | TFLOP for each mixture of the first round |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    work = 0.0
    for row in args.rows:
        for num_mix in (2, 3):
            chosen = plan(row, num_mix, free, args.frozen)
            work += chosen["work"] * (not row.startswith("mnet"))  # MP-Net's first round
            largest = max(largest, chosen["needed"])
            print(
                f"| {row} | {num_mix} | {chosen['whole'] / GIB:.1f} | {chosen['size']} "
                f"| {chosen['saved'] / GIB:.1f} | {chosen['needed'] / GIB:.1f} "
                f"| {chosen['work'] / 1e12:.2f} |",
                flush=True,
            )
    days = TABLE2_MIXTURES * work / GPU_FLOP_PER_S / (24 * 3600)
    print(f"\nThese rows of Table 2 take {days:.1f} days at {GPU_FLOP_PER_S / 1e12:g} TFLOP/s")
    if largest > free:
        raise SystemExit(f"Some rows do not fit {args.gigabytes:g} GB")


if __name__ == "__main__":
    main()
