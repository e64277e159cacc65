"""Speed and memory of multi-pitch estimation, streaming and masking on a sound file."""

import argparse
import resource
from pathlib import Path

import torch
from timing import race

from seesep.media import Audio, read_audio
from seesep.methods import load_method
from seesep.methods.pitch_streams import harmonic_stems
from seesep.pitch.analysis import PitchAnalysis
from seesep.scene import Scene


def looped(sound: Audio, duration_s: float) -> Audio:
    samples, once = round(duration_s * sound.rate_hz), sound.read()
    audio = Audio(sound.rate_hz, sound.channels)
    for start in range(0, samples, sound.samples):
        audio.write(start, once[:, : samples - start])
    return audio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sound", type=Path, help="it is repeated to the length wanted")
    parser.add_argument("--sources", type=int, default=4)
    parser.add_argument("--minutes", type=float, nargs="+", default=[1, 5])
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    print("| Minutes | Step | Times real time, wall | Times real time, CPU | Peak memory, MB |")
    print("|--:|---|--:|--:|--:|")
    for minutes in sorted(args.minutes):
        measure(looped(read_audio(args.sound), 60 * minutes), args.sources)


def measure(audio: Audio, sources: int) -> None:
    method, streams = load_method("pitch_streams"), []
    settings = method.settings
    steps = {
        "estimation and streaming": lambda: streams.append(
            PitchAnalysis(audio, settings.pitch).by_sound(sources).f0_hz
        ),
        "masks and stems": lambda: harmonic_stems(
            Scene(audio), streams[0], settings.masks, method.device
        ),
    }
    for name, step in steps.items():
        speeds = [audio.duration_s / taken_s for taken_s in race({name: step}, 1)[name]]
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        minutes = audio.duration_s / 60
        print(f"| {minutes:g} | {name} | {speeds[0]:.1f} | {speeds[1]:.1f} | {peak_mb:.0f} |")


if __name__ == "__main__":
    main()
