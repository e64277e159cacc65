"""Multi-pitch accuracy and speed on Bach10, with the count not given, and the counting of solos.

    python benchmarks/pitch_bach10.py BACH10 [--basic-pitch] [--solos FOLDER...] [--set KEY=VALUE]

Basic Pitch is not a dependency. Install it into a scratch environment that also has seesep:

    pip install --no-deps basic-pitch
    pip install onnxruntime librosa mir_eval pretty_midi resampy
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy.io import loadmat

from seesep.config import parse_assignments
from seesep.media import read_audio
from seesep.methods import load_method
from seesep.metrics.pitch import estimation_accuracy
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.scale import HOP_S, midi_to_hz
from seesep.scene import Scene

FIRST_FRAME = 2  # the annotations begin at 23 ms


def basic_pitch(threads: int) -> Callable[[Path], torch.Tensor]:
    """Its notes at its default settings, as `(keys, frames)` in Hz."""
    import onnxruntime
    from basic_pitch import FilenameSuffix, build_icassp_2022_model_path
    from basic_pitch.inference import Model, predict

    weights = build_icassp_2022_model_path(FilenameSuffix.onnx)
    model, options = Model(weights), onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    model.model = onnxruntime.InferenceSession(str(weights), options)

    def transcribe(path: Path) -> torch.Tensor:
        notes = predict(path, model)[2]
        roll = torch.zeros(128, round(max(note[1] for note in notes) / HOP_S) + 1)
        for start_s, stop_s, key, *_ in notes:
            roll[key, round(start_s / HOP_S) : round(stop_s / HOP_S)] = int(key)
        return midi_to_hz(roll.topk(12, dim=0).values)

    return transcribe


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bach10", type=Path)
    parser.add_argument("--basic-pitch", action="store_true")
    parser.add_argument("--solos", type=Path, nargs="*", help="count Bach10's stems, and these")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    method = load_method("pitch_streams", parse_assignments(args.set))
    pieces = sorted(args.bach10.glob("[0-9][0-9]-*"))
    systems = {"seesep": lambda path: method.transcribe(Scene(read_audio(path))).f0_hz}
    if args.basic_pitch:
        systems["Basic Pitch"] = basic_pitch(args.threads)
        systems["Basic Pitch"](pieces[0] / f"{pieces[0].name}.wav")  # librosa compiles at first
    for name, transcribe in systems.items():
        accuracies, taken_s, frames = [], 0.0, 0
        for piece in pieces:
            midi = torch.from_numpy(loadmat(piece / f"{piece.name}-GTF0s.mat")["GTF0s"]).float()
            began_s = time.process_time()
            found_hz = transcribe(piece / f"{piece.name}.wav")[:, FIRST_FRAME:]
            taken_s, frames = taken_s + time.process_time() - began_s, frames + midi.shape[1]
            found_hz = torch.nn.functional.pad(found_hz, (0, midi.shape[1] - found_hz.shape[1]))
            accuracies.append(estimation_accuracy(midi_to_hz(midi), found_hz))
        print(
            f"{name}: accuracy {np.mean(accuracies):.3f} {np.round(accuracies, 3).tolist()}, "
            f"{frames * HOP_S / taken_s:.1f} times real time"
        )
    if args.solos is not None:
        stems = [path for piece in pieces for path in sorted(piece.glob(f"{piece.name}-*.wav"))]
        stems += [path for folder in args.solos for path in sorted(folder.glob("*.wav"))]
        counts = {
            one.name: PitchAnalysis(read_audio(one), method.settings.pitch).source_count()
            for one in stems
        }
        wrong = {name: count for name, count in counts.items() if count != 1}
        print(f"Solos counted as one: {len(counts) - len(wrong)} of {len(counts)}. Others: {wrong}")


if __name__ == "__main__":
    main()
