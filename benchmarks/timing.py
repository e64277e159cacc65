"""Times contenders in turn, so that a change in the machine's load falls on all of them."""

import time
from collections.abc import Callable, Mapping


def race(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Each contender's least wall and CPU seconds. With several rounds, the first warms up."""
    best = {name: [float("inf")] * 2 for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            work()
            taken_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
            best[name] = list(map(min, best[name], taken_s))
    return best


def print_rates(best: Mapping[str, list[float]], count: int, things: str) -> None:
    """A Markdown table of `count` things a round, with each speed-up over the first contender."""
    print(f"| | {things}/s | Wall s each | CPU s each | Speed-up, wall | Speed-up, CPU |")
    print("|---|--:|--:|--:|--:|--:|")
    first_wall_s, first_cpu_s = next(iter(best.values()))
    for name, (wall_s, cpu_s) in best.items():
        times = f"{count / wall_s:.3g} | {wall_s / count:.3g} | {cpu_s / count:.3g}"
        print(f"| {name} | {times} | {first_wall_s / wall_s:.2f} | {first_cpu_s / cpu_s:.2f} |")
