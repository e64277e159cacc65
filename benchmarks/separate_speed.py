"""Times `seesep separate` from start to exit, beside ffmpeg's time to decode the same video.

    python benchmarks/separate_speed.py VIDEO [--seconds 60] [--profile] [--set KEY=VALUE]

VIDEO is first looped to that length, as H.264 at 720p and 30 frames a second with 48 kHz stereo.
"""

import argparse
import os
import pstats
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# A step is the end of a module's path, and a function in it. Only the second calls another.
STEPS = {
    "Reading the picture: decoding, flow, detection and mouths": ("scan/footage.py", "footage"),
    "Following and recognising the players": ("tracking/scene_cues.py", "_sightings"),
    "Embeddings and clusters": ("fusion/clustering.py", "cluster"),
    "The refiner": ("fusion/refinement.py", "with_refiner"),
    "Matching sound to motion": ("fusion/evidence.py", "match"),
    "Writing stems, pictures and the report": ("seesep/api.py", "write_all"),
}


def timed(command: list[str], **environment: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and the peak memory in GB."""
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def print_profile(file: Path) -> None:
    stats = pstats.Stats(str(file))
    seconds = {
        step: sum(
            row[3] for key, row in stats.stats.items() if key[0].endswith(path) and key[2] == name
        )
        for step, (path, name) in STEPS.items()
    }
    reading, following = list(STEPS)[:2]
    seconds[following] -= seconds[reading]
    seconds["Imports and all else"] = stats.total_tt - sum(seconds.values())
    for step, taken_s in seconds.items():
        print(f"| {step} | {taken_s / stats.total_tt:.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("video", type=Path)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--rounds", type=int, default=2, help="the quickest counts")
    parser.add_argument("--profile", action="store_true", help="each step's share, on one thread")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        video, ffmpeg = f"{scratch}/looped.mp4", ["ffmpeg", "-nostdin", "-v", "error"]
        form = "-vf scale=1280:720,setsar=1,fps=30 -c:v libx264 -preset veryfast -ar 48000 -ac 2"
        loop = ["-stream_loop", "-1", "-i", str(args.video), "-t", str(args.seconds)]
        timed([*ffmpeg, *loop, *form.split(), video])
        separate = ["-m", "seesep", "separate", video, "-o", f"{scratch}/out", "--overwrite"]
        separate += [f"--set={one}" for one in args.set]
        commands = {
            "ffmpeg": [*ffmpeg, "-i", video, "-f", "null", "-"],
            "seesep": [sys.executable, *separate],
        }
        rounds = [[timed(one) for one in commands.values()] for _ in range(args.rounds)]
        best = [min(own) for own in zip(*rounds, strict=True)]
        for name, (wall_s, cpu_s, memory_gb) in zip(commands, best, strict=True):
            print(f"{name}: {wall_s:.1f} s, {cpu_s:.1f} s of CPU, {memory_gb:.2f} GB")
        print(f"seesep takes {best[1][0] / best[0][0]:.1f} times as long")
        if args.profile:
            file = Path(scratch, "profile")
            timed(
                [sys.executable, "-m", "cProfile", "-o", str(file), *separate], OMP_NUM_THREADS="1"
            )
            print_profile(file)


if __name__ == "__main__":
    main()
