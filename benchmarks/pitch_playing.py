"""Play/non-play on a video of one player, against labels from its own sound."""

import argparse
from pathlib import Path

import torch

from seesep.api import open_method, open_scene
from seesep.config import parse_assignments
from seesep.datasets.common.play_labels import heard_playing
from seesep.metrics.pitch import playing_accuracy
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.scale import HOP_S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--checkpoint", type=Path, help="by default the shipped classifier")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    method = open_method("pitch_streams", args.checkpoint, parse_assignments(args.set), "cpu")
    scene = open_scene(args.video, sources=1)
    heard = torch.from_numpy(heard_playing(scene.audio))
    margins = method.margins(scene)
    analysis = PitchAnalysis(scene.audio, method.settings.pitch)
    answers = {
        "always playing": torch.ones_like(heard),
        "sight alone": margins[0] > 0,
        "sight, with heard_floor": method.who_plays(margins, analysis)[0],
    }
    opening = int(heard.byte().argmax())
    print(f"| | All frames | Playing | Resting | The opening rest ({opening * HOP_S:.1f} s) |")
    print("|---|--:|--:|--:|--:|")
    for name, answer in answers.items():
        parts = (slice(None), heard, ~heard, slice(opening))
        shares = (f"{100 * playing_accuracy(heard[part], answer[part]):.1f}" for part in parts)
        print(f"| {name} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
