"""Scores methods side by side on scenes of real solos. The picture is analysed once.

    python benchmarks/methods_on_scenes.py CLIPS nnls "nnls preset=paper" ... [--kinds instruments]

CLIPS is a folder of `<class>/<video>`. One figure is that of

    python evaluate.py method=nnls data=scenes data.root=CLIPS data.test_every=3 floor_db=-10
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from seesep.api import open_method
from seesep.config import parse_assignments
from seesep.datasets import load_dataset
from seesep.evaluation.scoring import score
from seesep.methods.ideal_mask import IdealMask

FLOOR_DB = -10.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", type=Path)
    parser.add_argument("methods", nargs="+", metavar='"METHOD-OR-CHECKPOINT [KEY=VALUE ...]"')
    parser.add_argument("--kinds", nargs="+", default=["instruments", "others"])
    parser.add_argument("--filming", default="plain")
    parser.add_argument("--no-boxes", action="store_true", help="given=nothing pairing=place")
    parser.add_argument("--split", default="test")
    parser.add_argument("--num-mix", type=int, default=2)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--cache", help="for the decoded sound; by default under CLIPS")
    args = parser.parse_args()
    chosen = {"root": str(args.clips), "kinds": args.kinds, "cache": args.cache, "test_every": 3}
    scenes = load_dataset("scenes", chosen | {"filming": args.filming})
    methods = {}
    for words in args.methods:
        name, *settings = words.split()
        named = (None, name) if name.endswith(".pt") else (name, None)
        methods[words] = open_method(*named, parse_assignments(settings), "cpu")
    rows = []
    for mixture in scenes.mixtures(args.split, args.num_mix, args.count, 0):
        example = scenes.load(mixture)
        boxes = () if args.no_boxes else tuple(player.box for player in example.players)
        scene = replace(example.scene, boxes=boxes)
        answers = [
            (one.separate_knowing(scene, example.stems), False)
            if isinstance(one, IdealMask)
            else (one.separate(scene), one.order_is_unknown(scene))
            for one in methods.values()
        ]
        scores = score(example, answers, in_place=args.no_boxes, floor_db=FLOOR_DB)
        if scores[0][0].figures:
            rows.append([np.mean([one.figures["sdr"] for one in own]) for own in scores])
    print(f"Mean SDR in dB with its 95% interval, over {len(rows)} scenes")
    for words, values in zip(methods, np.transpose(rows), strict=True):
        half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
        print(f"{words:40} {values.mean():5.1f} ± {half_width:.1f}")


if __name__ == "__main__":
    main()
