"""Time one loader worker on the cache, against decoding MP3 and JPEG files for every sample.

    python benchmarks/loader_speed.py VIDEO VIDEO... [--size paper] [--mixtures 20]

The videos are written out both ways, and both loaders give the same shapes: sounds and uint8
frames. The rival is the quickest that the files allow: its MP3s are at the model's rate already,
it seeks to the excerpt, and it uses libsndfile and OpenCV. Both read from the page cache.
"""

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
import soundfile
import torch
from timing import print_rates, race

from seesep.datasets.base import Solo
from seesep.datasets.common.cache import prepare
from seesep.datasets.common.mixing import Cutter, RandomMixtures
from seesep.methods import load_method
from seesep.methods._network.method import MIXTURE_RMS
from seesep.training.solo_data import cache_settings

FPS = 8  # of the Sound of Pixels layout


def write_files(solo: Solo, folder: Path, rate_hz: int, height: int) -> tuple[Path, int]:
    """Write a solo as an MP3 and JPEG frames, and return its folder and number of frames."""
    recording = solo.open()
    folder.mkdir()
    soundfile.write(folder / "sound.mp3", recording.audio.mono(rate_hz).numpy(), rate_hz)
    times_s = np.arange(int(recording.audio.duration_s * FPS)) / FPS
    for number, frame in enumerate(recording.video.frames_at(times_s, height=height), 1):
        cv2.imwrite(str(folder / f"{number:06d}.jpg"), frame.pixels[..., ::-1])
    return folder, len(times_s)


def decode_source(
    folder: Path, count: int, cutter: Cutter, side_px: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One source of a mixture from its files: a random excerpt, crop and flip."""
    span = min(round(cutter.look_s * FPS), count)
    first = int(rng.integers(count - span + 1))
    sound, _ = soundfile.read(
        folder / "sound.mp3",
        cutter.samples,
        first * cutter.rate_hz // FPS,
        None,
        "float32",
        False,
        0,
    )
    pictures = []
    for number in np.linspace(first + 1, first + span, cutter.frames).round().astype(int):
        pixels = cv2.imread(str(folder / f"{number:06d}.jpg"))
        scale = side_px / min(pixels.shape[:2])
        pixels = cv2.resize(pixels, None, fx=scale, fy=scale)
        pictures.append(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))
    frames = cutter.square(np.stack(pictures), cutter.side_px, *rng.random(2))
    flipped = [cv2.flip(frame, 1) for frame in frames] if rng.random() < 0.5 else frames
    return sound * np.float32(rng.uniform(0.5, 1.5)), np.stack(flipped)


def main() -> None:
    """Run the benchmark and print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("videos", type=Path, nargs="+", help="at least --num-mix solos")
    parser.add_argument("--size", choices=("paper", "small"), default="paper")
    parser.add_argument("--num-mix", type=int, default=2)
    parser.add_argument("--jpeg-height", type=int, default=360)
    parser.add_argument("--mixtures", type=int, default=40, help="per round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    cv2.setNumThreads(args.threads)
    method = load_method("mpnet", {"size": args.size})
    settings, cache = method.settings, cache_settings(method.settings)
    samples = (settings.training.crop_frames - 1) * settings.sound.hop_samples
    picture = settings.picture.frames, settings.picture.side_px
    cutter = Cutter(cache.rate_hz, samples, cache.fps, *picture, method.window_s, MIXTURE_RMS)
    solos = [Solo(str(at), str(at), path) for at, path in enumerate(args.videos)]

    with tempfile.TemporaryDirectory() as scratch:
        ready = prepare(solos, Path(scratch), cache).ready
        if len(ready) < args.num_mix:
            parser.error(f"only {len(ready)} of the videos can be used")
        files = [
            write_files(one.solo, Path(scratch, one.solo.id), cache.rate_hz, args.jpeg_height)
            for one in ready
        ]
        cached = RandomMixtures(ready, cutter, args.num_mix, 0, True, 0.5, 0.0, [], 0.0)

        def from_files() -> None:
            for rng in map(np.random.default_rng, range(args.mixtures)):
                chosen = rng.choice(len(files), args.num_mix, replace=False)
                sources = [decode_source(*files[at], cutter, cache.side_px, rng) for at in chosen]
                for part in zip(*sources, strict=True):
                    torch.from_numpy(np.stack(part))

        def from_cache() -> None:
            for index in range(args.mixtures):
                cached[index]

        best = race({"MP3 and JPEG files": from_files, "seesep's cache": from_cache}, args.rounds)
    print(f"Size {args.size}, mix-{args.num_mix}, JPEGs {args.jpeg_height} pixels high\n")
    print_rates(best, args.mixtures, "Mixtures")


if __name__ == "__main__":
    main()
