"""Time BSS Eval against mir_eval and fast_bss_eval on the same signals, and compare the scores.

    python benchmarks/bss_eval_speed.py [--sources 2 3] [--seconds 6] [--threads 1]

The others score each estimate against its own reference only (no search over orders), which is
their quickest use; seesep scores every pair. fast_bss_eval runs with its exact solver and with ten
iterations of its approximate one. The signals are filtered noise: the time depends on their size.
"""

import argparse
import warnings
from functools import partial

import fast_bss_eval
import numpy as np
import torch
from mir_eval.separation import bss_eval_sources
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits
from timing import print_rates, race

from seesep.metrics.separation import bss_eval


def compare(count: int, samples: int, rounds: int) -> None:
    """Print the table for `count` sources."""
    rng, scores = np.random.default_rng(0), {}
    references = lfilter([1], [1, -0.9], rng.standard_normal((count, samples)))
    estimates = (np.eye(count) + 0.2 * rng.random((count, count))) @ references
    estimates += 0.3 * rng.standard_normal(estimates.shape)

    def theirs() -> None:
        scores["mir_eval"] = np.stack(bss_eval_sources(references, estimates, False)[:3])

    def ours() -> None:
        tables = bss_eval(torch.from_numpy(references), torch.from_numpy(estimates))
        scores["seesep"] = np.stack([table.diagonal() for table in tables])

    def fast(name: str, iterations: int | None) -> None:
        pair = torch.from_numpy(references), torch.from_numpy(estimates)
        options = {"use_cg_iter": iterations, "compute_permutation": False}
        scores[name] = np.stack(fast_bss_eval.bss_eval_sources(*pair, **options)[:3])

    solvers = {"fast_bss_eval": None, "fast_bss_eval, approximate": 10}
    others = {name: partial(fast, name, iterations) for name, iterations in solvers.items()}
    best = race({"mir_eval": theirs, **others, "seesep": ours}, rounds)
    print(f"\n{count} sources of {samples} samples. The largest difference from mir_eval:")
    for name in list(best)[1:]:
        print(f"  {name}: {np.abs(scores['mir_eval'] - scores[name]).max():.1e} dB")
    print_rates(best, 1, "Mixtures")


def main() -> None:
    """Run the benchmark and print Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sources", type=int, nargs="+", default=[2, 3, 4])
    parser.add_argument("--seconds", type=float, default=6.0)
    parser.add_argument("--rate-hz", type=int, default=16_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    threadpool_limits(args.threads)
    warnings.simplefilter("ignore", FutureWarning)
    for count in args.sources:
        compare(count, round(args.seconds * args.rate_hz), args.rounds)


if __name__ == "__main__":
    main()
