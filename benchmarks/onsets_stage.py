"""Rendered duets of pitched instruments beside a moving, silent bystander, with nothing given.

Each scene is written as a video file and read back. Every fourth has two of one instrument.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
import torch
from dubbing import dubbed_with

from seesep.config import parse_assignments
from seesep.datasets.base import Example
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.media import open_recording, write_video
from seesep.methods import load_method
from seesep.scene import Scene, Separation

PITCHED = [label for label, instrument in INSTRUMENTS.items() if instrument.midi]


def duet(index: int, args: argparse.Namespace, path: Path) -> tuple[Example, Scene]:
    rng = np.random.default_rng([args.seed, index])
    labels = rng.choice(PITCHED, 2, replace=False).tolist()
    if index % 4 == 0:
        labels[1] = labels[0]
    labels.insert(rng.integers(3), None)
    example = stage_ensemble(labels, args.seconds, [args.seed, index], fps=args.fps).example(16_000)
    write_video(path, example.scene.video.frames(), example.scene.audio, fps=args.fps)
    recording = open_recording(path)
    return example, Scene(recording.audio, recording.video)


def score(example: Example, separation: Separation) -> tuple[bool, float]:
    """Whether count and places are right, and the mean SDR improvement by Eq. 33.

    A source counts for the player whose box holds its centre; a player with none gets silence.
    """
    owners, estimates = [], torch.zeros_like(example.stems)
    for source in separation.sources:
        inside = [player.box.contains(*source.box.centre) for player in example.players]
        owners.append(inside.index(True) if any(inside) else None)
        if any(inside):
            estimates[owners[-1]] += source.audio.read(0, estimates.shape[1])[0]
    before, after = (
        (estimate - example.stems).square().sum(1) for estimate in (example.stems.sum(0), estimates)
    )
    return owners == [0, 1], float(10 * (before / after).log10().mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=40)
    parser.add_argument("--seconds", type=float, default=6.0)
    parser.add_argument("--fps", type=float, default=25.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument(
        "--variant", action="append", default=[], help='more settings to score: "KEY=VALUE ..."'
    )
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    cv2.setNumThreads(args.threads)
    methods = {
        words or "defaults": load_method("onsets", parse_assignments(words.split()))
        for words in ("", *args.variant)
    }
    scores, unclaimed, seconds, other_sound = defaultdict(list), defaultdict(list), 0, None
    with tempfile.TemporaryDirectory() as folder:
        for index in range(args.scenes):
            example, scene = duet(index, args, Path(folder, f"{index}.mkv"))
            for name, method in methods.items():
                began = np.array([time.perf_counter(), time.process_time()])
                separation = method.separate(scene)
                if name == "defaults":
                    seconds += np.array([time.perf_counter(), time.process_time()]) - began
                scores[name].append(score(example, separation))
                if other_sound is not None:
                    dubbed = method.separate(dubbed_with(scene, other_sound))
                    unclaimed[name].append(not dubbed.sources)
            other_sound = scene.audio
    print(f"Rendered sound and picture: {args.scenes} duets, {args.seconds} s, {args.fps} fps.")
    for name, rows in scores.items():
        print(name)
        for group, part in (("all", np.array(rows)), ("same instrument", np.array(rows[::4]))):
            (right, gain_db), error_db = part.mean(0), 1.96 * part[:, 1].std() / len(part) ** 0.5
            print(f"  {group}: count and place {right:.0%}, SDR {gain_db:+.2f} ± {error_db:.2f} dB")
        print(f"  another scene's sound: no object in {np.mean(unclaimed[name]):.0%}")
    print("Per scene: {:.2f} s wall, {:.2f} s CPU".format(*seconds / args.scenes))


if __name__ == "__main__":
    main()
