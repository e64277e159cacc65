"""Puts the sound of each real clip under the pictures of others, and counts objects claimed."""

import argparse
import random
from pathlib import Path

import cv2
import torch
from dubbing import dubbed_with

from seesep.config import parse_assignments
from seesep.datasets.folder import video_files
from seesep.media import Audio, open_recording
from seesep.methods import load_method
from seesep.scene import Scene


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, help="a folder of videos with one sounding thing each")
    parser.add_argument("--seconds", type=float, default=6.0, help="of each clip, at most")
    parser.add_argument("--others", type=int, default=6, help="sounds to try under each picture")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    cv2.setNumThreads(args.threads)
    method = load_method("onsets", parse_assignments(args.set))
    clips = {
        path: open_recording(path, duration_s=args.seconds) for path in video_files(args.clips)
    }
    sounds = {path: clip.audio.mono(16_000) for path, clip in clips.items()}
    found = claimed = trials = 0
    rng = random.Random(0)
    for path, clip in clips.items():
        scene = Scene(clip.audio, clip.video)
        counts = {}
        others = [other for other in clips if other != path]
        for other in (path, *rng.sample(others, min(args.others, len(others)))):
            sound = torch.nn.functional.pad(
                sounds[other], (0, len(sounds[path]) - len(sounds[other]))
            )
            counts[other] = len(
                method.separate(dubbed_with(scene, Audio.from_tensor(sound, 16_000))).sources
            )
        own, false = counts.pop(path), sum(map(bool, counts.values()))
        found, claimed, trials = found + bool(own), claimed + false, trials + len(counts)
        name = str(path.relative_to(args.clips))
        print(f"{name:28} objects with its own sound: {own}; other sounds claimed: {false}")
    print(
        f"Real sound and picture. With its own sound: an object in {found} of {len(clips)} clips."
    )
    print(f"With another's: none in {trials - claimed} of {trials} ({1 - claimed / trials:.1%}).")


if __name__ == "__main__":
    main()
