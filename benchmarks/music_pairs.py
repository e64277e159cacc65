"""Scores a method on mixtures of two MUSIC videos, given one still picture of each player.

    python benchmarks/music_pairs.py PAIRS [--method NAME] [KEY=VALUE ...]

Each folder in PAIRS has the mixture `mix.wav`, the references `gt1.wav` and `gt2.wav`, and the
players' pictures `1.jpg` and `2.jpg`. The pictures stand side by side, each with a box.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import torch
from scipy import stats

from seesep.api import open_method
from seesep.config import parse_assignments
from seesep.evaluation.scoring import stem_tensor
from seesep.media import read_audio
from seesep.media.box import columns
from seesep.media.video import Pictures, read_picture
from seesep.metrics.separation import bss_eval
from seesep.scene import Scene

FLOOR_DB, FPS = -10.0, 10


def scores(method, folder: Path) -> tuple[float, float]:
    """The mean SDR in dB, with the method's naming and with the two sources exchanged."""
    audio = read_audio(folder / "mix.wav")
    picture = np.hstack([read_picture(folder / f"{number}.jpg") for number in (1, 2)])
    video = Pictures(lambda _: picture, math.ceil(audio.duration_s * FPS), FPS)
    separation = method.separate(Scene(audio, video, boxes=tuple(columns(video.size, 2))))
    references = torch.cat([read_audio(folder / f"gt{number}.wav").read() for number in (1, 2)])
    stems = stem_tensor(separation)
    sdr = bss_eval(references, stems).sdr.nan_to_num(FLOOR_DB).clamp(min=FLOOR_DB)
    return float(sdr.diagonal().mean()), float(sdr.flip(1).diagonal().mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pairs", type=Path)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--method", default="fusion")
    args = parser.parse_intermixed_args()
    method = open_method(args.method, None, parse_assignments(args.settings), "cpu")
    rows = np.array([scores(method, one.parent) for one in sorted(args.pairs.glob("*/mix.wav"))])
    for name, values in (("As named", rows[:, 0]), ("With the best naming", rows.max(1))):
        half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
        print(f"{name}: {values.mean():.1f} ± {half_width:.1f} dB")
    print(f"Named right: {(rows[:, 0] > rows[:, 1]).sum()} of {len(rows)} pairs")


if __name__ == "__main__":
    main()
