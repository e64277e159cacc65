"""`task=pitch`: the three conditions of Dinesh et al. (2017, section 3) on every mixture."""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from seesep.datasets.base import Example, Mixture
from seesep.datasets.common.play_labels import fit_on_solos, label_solos, piece_of
from seesep.errors import ConfigError, MissingCueError
from seesep.evaluation.pitch_report import PitchScore, report
from seesep.evaluation.setup import Evaluation
from seesep.export.pitches import write_pitches
from seesep.methods.pitch_streams import PitchStreams, Transcription
from seesep.metrics.pitch import estimation_accuracy, playing_accuracy, streaming_accuracy
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.frames import frame_count, frame_times_s
from seesep.pitch.scale import HOP_S
from seesep.runtime.progress import track
from seesep.scene import Scene, Series
from seesep.vision.motion.playing import PlayingClassifier


def run(evaluation: Evaluation) -> dict[str, Any]:
    """Write the tables and box plots, print the figures, and return them for the summary."""
    method = evaluation.method
    if not isinstance(method, PitchStreams):
        raise ConfigError(f"task=pitch: needs method=pitch_streams, not {method.name}")
    if evaluation.settings.given == "nothing":
        raise ConfigError("given=nothing: task=pitch tells every condition the number of players")
    fit_without = (
        _fitter(evaluation, method) if method.settings.playing.leave_one_piece_out else None
    )
    rows = []
    for index, mixture in enumerate(track(evaluation.mixtures, "Evaluating")):
        if fit_without:
            method.classifier = fit_without(frozenset(piece_of(part.id) for part in mixture.parts))
        rows.append(_score(evaluation, method, index, mixture))
    return report(evaluation, rows)


def on_frames(series: Series, frames: int) -> Tensor:
    """An annotation at our frames: its nearest entry, or 0 if none is within one of its steps."""
    if not len(series.times_s):
        return torch.zeros(frames)
    known_s, wanted_s = series.times_s.double(), frame_times_s(frames)
    nearest = torch.bucketize(wanted_s, (known_s[1:] + known_s[:-1]) / 2)
    step_s = known_s.diff().median() if len(known_s) > 1 else HOP_S
    return series.values[nearest].float() * ((known_s[nearest] - wanted_s).abs() <= step_s)


def _fitter(
    evaluation: Evaluation, method: PitchStreams
) -> Callable[[frozenset[str]], PlayingClassifier]:
    """Fits on the evaluated split's own players, less those of some pieces (section 3.2)."""
    solos = label_solos(evaluation.dataset.solos(evaluation.settings.split))
    settings, seed = method.settings.playing, evaluation.settings.seed
    return cache(lambda pieces: fit_on_solos(solos, settings, seed, pieces))


def _score(
    evaluation: Evaluation, method: PitchStreams, index: int, mixture: Mixture
) -> PitchScore:
    settings, example = evaluation.settings, evaluation.dataset.load(mixture)
    true_hz, true_playing = _truth(example, evaluation.dataset.name)
    scene = evaluation.scene(example)
    analysis = PitchAnalysis(scene.audio, method.settings.pitch, method.device)
    row = PitchScore(mixture, always_playing=true_playing.float().mean(1).tolist())
    conditions: dict[str, Tensor | None] = {"audio": None, "truth": true_playing}
    if scene.video is not None and method.settings.use_video:
        margins = _margins(method, scene, true_playing)
        row.playing = playing_accuracy(true_playing, margins > 0).tolist()
        conditions["video"] = method.who_plays(margins, analysis)

    for condition, playing in conditions.items():
        runs = [
            analysis.by_sound(len(true_hz), seed=seed)
            if playing is None
            else analysis.by_sight(playing, seed=seed)
            for seed in range(settings.seed, settings.seed + settings.runs)
        ]
        streaming = sum(streaming_accuracy(true_hz, one.f0_hz) for one in runs) / len(runs)
        row.scores["estimation", condition] = estimation_accuracy(true_hz, runs[0].estimates_hz)
        row.scores["streaming", condition] = streaming
        if settings.export:
            f0_hz = runs[0].f0_hz
            found = Transcription(f0_hz, f0_hz > 0 if playing is None else playing)
            folder = evaluation.folder / "examples" / f"{index:04d}" / condition
            write_pitches(found, folder, f"{mixture.name} ({condition})")
    return row


def _truth(example: Example, data: str) -> tuple[Tensor, Tensor]:
    frames, pitches, playing = frame_count(example.scene.audio), [], []
    for player in example.players:
        if player.pitch is None or player.playing is None:
            raise MissingCueError(f"task=pitch: data={data} has no true pitch for {player.label}")
        pitches.append(on_frames(player.pitch, frames))
        playing.append(on_frames(player.playing, frames) > 0.5)
    return torch.stack(pitches), torch.stack(playing)


def _margins(method: PitchStreams, scene: Scene, true_playing: Tensor) -> Tensor:
    """Players that were found, not given, are paired with the true ones as well as can be."""
    margins = method.margins(scene)
    if scene.boxes:
        return margins
    agreement = playing_accuracy(true_playing[:, None], margins[None] > 0)
    return margins[linear_sum_assignment(agreement, maximize=True)[1]]
