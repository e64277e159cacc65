"""Time KL-NMF against torchnmf and scikit-learn on one recording, from one starting point.

    python benchmarks/nmf_speed.py RECORDING [--threads 1]

The contenders take turns, and the best of the rounds counts. Every time includes the set-up of the
fit. The second table gives the time that the extrapolated update needs to reach the cost that each
rival has after its last iteration.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import soundfile
import torch
import torchnmf
from sklearn.decomposition import non_negative_factorization
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits
from torch import Tensor

from seesep.nmf import BetaNMF, beta_divergence

Factors = tuple[Tensor, Tensor]
RIVALS = ("torchnmf", "scikit-learn")


def fit_seesep(v: Tensor, start: Factors, iterations: int, extrapolate: bool = False) -> Factors:
    """Fit with this package's defaults, cost history included."""
    solver = BetaNMF(len(start[1]), iterations=iterations, extrapolate=extrapolate)
    fit = solver(v, patterns=start[0], activations=start[1])
    return fit.patterns, fit.activations


def fit_torchnmf(v: Tensor, start: Factors, iterations: int) -> Factors:
    """Fit with torchnmf, which models ``V`` as ``H W'`` and updates its ``W`` first."""
    model = torchnmf.nmf.NMF(W=start[1].T.contiguous(), H=start[0].clone())
    model.fit(v, beta=1, tol=-1, max_iter=iterations)
    return model.H.detach(), model.W.detach().T


def fit_sklearn(v: Tensor, start: Factors, iterations: int) -> Factors:
    """Fit the transpose with scikit-learn, which then also updates the activations first."""
    left, right, _ = non_negative_factorization(
        v.T.contiguous().numpy(),
        W=start[1].T.numpy().copy(),
        H=start[0].T.numpy().copy(),
        n_components=len(start[1]),
        init="custom",
        solver="mu",
        beta_loss=1,
        tol=0,
        max_iter=iterations,
    )
    return torch.from_numpy(right.T), torch.from_numpy(left.T)


def race(
    v: Tensor, fits: dict[str, Callable[[], Factors]], rounds: int
) -> dict[str, tuple[float, float, float]]:
    """Return each contender's least wall and CPU seconds, and its final cost."""
    results = dict.fromkeys(fits, (float("inf"),) * 3)
    for _ in range(rounds):
        for name, fit in fits.items():
            wall, cpu = time.perf_counter(), time.process_time()
            w, h = fit()
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            cost = beta_divergence(v.double(), (w @ h).double().clamp_min(1e-30)).item()
            results[name] = (min(wall, results[name][0]), min(cpu, results[name][1]), cost)
    return results


def read_spectrogram(path: Path, seconds: float) -> Tensor:
    """Return the magnitudes of the papers' STFT: Hamming, 4096 samples, 75% overlap."""
    frames = round(seconds * soundfile.info(path).samplerate)
    samples, _ = soundfile.read(path, frames=frames, dtype="float32", always_2d=True)
    mono, window = torch.from_numpy(samples.mean(1)), torch.hamming_window(4096)
    return torch.stft(mono, 4096, 1024, window=window, return_complex=True).abs().contiguous()


def main() -> None:
    """Run the benchmark and print two Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", type=Path, help="a WAV or FLAC file")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--components", type=int, default=30)
    parser.add_argument("--iterations", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    threadpool_limits(args.threads)
    warnings.simplefilter("ignore", ConvergenceWarning)

    v = read_spectrogram(args.recording, args.seconds)
    drawn = BetaNMF(args.components, iterations=0)(v, seed=args.seed)
    start = drawn.patterns, drawn.activations
    search = BetaNMF(args.components, iterations=args.iterations, extrapolate=True, check_every=1)
    history = search(v, patterns=start[0], activations=start[1]).costs
    fits = {"seesep": fit_seesep, "torchnmf": fit_torchnmf, "scikit-learn": fit_sklearn}
    contenders = {name: partial(fit, v, start, args.iterations) for name, fit in fits.items()}
    goals = race(v, {name: contenders[name] for name in RIVALS}, rounds=1)  # and warms up
    needed = {}
    for name, (*_, cost) in goals.items():
        if (history <= cost).any():
            needed[name] = int((history <= cost).nonzero()[0])
            contenders[f"to {name}"] = partial(fit_seesep, v, start, needed[name], True)
    results = race(v, contenders, args.rounds)

    print(f"V {tuple(v.shape)}, K = {args.components}, KL, float32, {args.threads} thread(s)\n")
    print("| Per iteration | Wall ms | CPU ms | Wall ratio | CPU ratio | Final cost |")
    print("|---|---|---|---|---|---|")
    ours = results["seesep"]
    for name in fits:
        wall, cpu, cost = results[name]
        times = f"{1e3 * wall / args.iterations:.1f} | {1e3 * cpu / args.iterations:.1f}"
        print(f"| {name} | {times} | {wall / ours[0]:.2f} | {cpu / ours[1]:.2f} | {cost:.0f} |")
    print("\n| Extrapolated, to the cost of | Iterations | Wall s | Wall ratio | CPU ratio |")
    print("|---|---|---|---|---|")
    for name in RIVALS:
        if name not in needed:
            print(f"| {name} | not reached | | | |")
            continue
        wall, cpu, _ = results[f"to {name}"]
        ratios = f"{results[name][0] / wall:.2f} | {results[name][1] / cpu:.2f}"
        print(f"| {name} | {needed[name]} | {wall:.2f} | {ratios} |")


if __name__ == "__main__":
    main()
