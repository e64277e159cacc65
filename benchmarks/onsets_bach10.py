"""Audio onsets on Bach10's solo stems against its note annotations, beside librosa's detector."""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import librosa
import mir_eval
import numpy as np
import torch

from seesep.config import load_config
from seesep.datasets import load_dataset
from seesep.media import Audio, read_audio
from seesep.methods.onsets.audio import audio_onsets
from seesep.methods.onsets.clock import CLOCK_HZ
from seesep.methods.onsets.cues import audio_strength

WINDOW_S = 0.05
THRESHOLD = load_config("method", "onsets")["audio_threshold"]


def ours(audio: Audio) -> np.ndarray:
    onsets = audio_onsets(audio_strength(audio), threshold=THRESHOLD)
    return onsets.nonzero()[:, 0].numpy() / CLOCK_HZ


def librosa_default(audio: Audio) -> np.ndarray:
    return librosa.onset.onset_detect(y=audio.mono(22_050).numpy(), sr=22_050, units="time")


def librosa_backtracked(audio: Audio) -> np.ndarray:
    sound = audio.mono(22_050).numpy()
    return librosa.onset.onset_detect(y=sound, sr=22_050, units="time", backtrack=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the Bach10 folder")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    dataset = load_dataset("bach10", {"root": str(args.root)})
    stems = [stem for piece in dataset.pieces.values() for stem in piece]
    detectors = (ours, librosa_default, librosa_backtracked)
    scores, seconds = defaultdict(list), defaultdict(lambda: np.zeros(2))
    for detect in detectors:  # librosa compiles on first use
        detect(read_audio(stems[0].path, duration_s=1))
    for stem in stems:
        audio = read_audio(stem.path)
        truth_s = np.array([note.onset_s for note in dataset.annotations(stem)[1]])
        for detect in detectors:
            began = np.array([time.perf_counter(), time.process_time()])
            found_s = detect(audio)
            seconds[detect] += np.array([time.perf_counter(), time.process_time()]) - began
            for group in ("all", stem.label, stem.piece):
                scores[group, detect].append(mir_eval.onset.f_measure(truth_s, found_s, WINDOW_S))
    print(f"Real sound, {len(stems)} stems. Mean F-measure (precision, recall) at 50 ms.")
    print(" " * 32 + "".join(f"{detect.__name__:22}" for detect in detectors))
    for group in ("all", *sorted({stem.label for stem in stems}), *dataset.pieces):
        means = [np.mean(scores[group, detect], 0) for detect in detectors]
        print(f"{group:32}" + "".join(f"{f:.3f} ({p:.2f}, {r:.2f})    " for f, p, r in means))
    times = "".join("{:.1f} s, {:.1f} s".format(*seconds[one]).ljust(22) for one in detectors)
    print(f"{'wall, CPU':32}{times}")


if __name__ == "__main__":
    main()
