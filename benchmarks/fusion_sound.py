"""Scores fusion by sound alone on mixtures of real clips, told only the number of sources.

    python benchmarks/fusion_sound.py CLIPS [--half val] [--checkpoint FILE] [--stereo room]
        [KEY=VALUE ...]

CLIPS is a folder of `<class>/<video>`. Its files are split into two halves. Designs and constants
are chosen on `val`, and figures are quoted from `test`.
"""

import argparse
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.signal import oaconvolve

from seesep.api import open_method
from seesep.config import parse_assignments
from seesep.datasets.folder import video_files
from seesep.media import Audio, read_audio
from seesep.metrics.separation import si_sdr
from seesep.scene import Scene
from seesep.sound_classes import sound_class

RATE_HZ, LONGEST_S = 16_000, 6.0
HALVES = ("val", "test")
STEREO = ("panned", "room", "spaced", "fake")
_UNPITCHED = (None, "drums", "animal", "other", "background")


def half_of(clips: Path, half: str) -> dict[str, list[Path]]:
    """Every second file of each kind of sound."""
    kinds = defaultdict(list)
    for path in video_files(clips):
        name = sound_class(path.relative_to(clips).parts[0])
        kinds[
            "talkers" if name == "voice" else "others" if name in _UNPITCHED else "pitched"
        ].append(path)
    return {kind: paths[HALVES.index(half) :: 2] for kind, paths in kinds.items()}


def lineups(files: dict[str, list[Path]], count: int) -> dict[str, list[tuple[Path, ...]]]:
    """For each set, `count` lists of clips. Where there are fewer, they come again."""
    things, rng = files["pitched"] + files["others"], np.random.default_rng(0)
    possible = {
        "instruments": list(combinations(files["pitched"], 2)),
        "duets": [pair for pair in combinations(things, 2) if pair[1] in files["others"]],
        "trios": list(combinations(things, 3)),
        "talkers": list(combinations(files["talkers"], 2)),
    }
    return {
        name: [listed[at] for at in np.resize(rng.permutation(len(listed)), count)]
        for name, listed in possible.items()
    }


def excerpts(sounds: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Of equal length and level, `(sources, samples)`. None is from a rest."""
    samples, cuts = min(round(LONGEST_S * RATE_HZ), *map(len, sounds)), []
    for sound in sounds:
        tried = (sound[at : at + samples] for at in rng.integers(len(sound) - samples + 1, size=99))
        cuts.append(next(cut / cut.std() for cut in tried if cut.std() > 0.3 * sound.std()))
    return 0.05 * np.stack(cuts)


def images(sources: np.ndarray, kind: str | None, rng: np.random.Generator) -> np.ndarray:
    """Each source in each channel, `(sources, channels, samples)`.

    `panned` differs in level only. `room` is a camera's two microphones in a reverberant room, and
    `spaced` the same with microphones 50 cm apart. `fake` filters the mono mix in two ways.
    """
    if kind is None:
        return sources[:, None]
    times_s, result = np.arange(RATE_HZ // 2) / RATE_HZ, []
    sides = rng.permutation(np.linspace(-1, 1, len(sources))) * rng.uniform(0.3, 0.8)
    for source, side in zip(sources, sides, strict=True):
        responses = np.zeros((2, len(times_s)))
        if kind == "fake":
            responses[:, 0], responses[:, 150] = 1, (0.6, -0.6)
        else:
            delay_s = {"panned": 0, "room": 1e-4, "spaced": 7e-4}[kind] * side
            for response, sign in zip(responses, (-1, 1), strict=True):
                late = (times_s - 2e-3 + sign * delay_s) * RATE_HZ
                response += np.sinc(late) * 10 ** (sign * side * (kind != "spaced") / 5)
                tail = rng.standard_normal(len(times_s)) * 10 ** (-5 * times_s) * (times_s > 0.007)
                response += (kind != "panned") * 0.6 * tail / np.linalg.norm(tail)
        result.append(oaconvolve(source[None], responses)[:, : len(source)])
    return np.array(result)


def score(
    method, clips: Path, half: str, count: int, stereo: str | None = None
) -> dict[str, float]:
    """The mean SI-SDR of each set, in dB, under the best order of the sources."""
    files = half_of(clips, half)
    sounds = {
        path: read_audio(path).mono(RATE_HZ).numpy() for own in files.values() for path in own
    }
    means = {}
    for name, listed in lineups(files, count).items():
        scores = []
        for number, lineup in enumerate(listed):
            rng = np.random.default_rng(number)
            parts = images(excerpts([sounds[path] for path in lineup], rng), stereo, rng)
            parts = torch.from_numpy(parts).float()
            scene = Scene(Audio.from_tensor(parts.sum(0), RATE_HZ), source_count=len(parts))
            found = torch.stack([one.audio.read() for one in method.separate(scene).sources])
            table = si_sdr(parts.flatten(1)[:, None], found.flatten(1)).clamp(min=-10)
            scores.append(float(table[linear_sum_assignment(table, maximize=True)].mean()))
        means[name] = float(np.mean(scores))
    return means


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", type=Path)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--half", choices=HALVES, default="val")
    parser.add_argument("--count", type=int, default=30, help="mixtures of each set")
    parser.add_argument("--checkpoint", type=Path)
    parser.add_argument("--stereo", choices=STEREO)
    args = parser.parse_intermixed_args()
    method = open_method("fusion", args.checkpoint, parse_assignments(args.settings), "cpu")
    means = score(method, args.clips, args.half, args.count, args.stereo)
    print(*(f"{name} {mean:.2f}" for name, mean in means.items()), sep="  ")


if __name__ == "__main__":
    main()
