"""Fits the play/non-play classifier on solos that are labelled by their own sound."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from seesep.datasets.common.play_labels import LabelledSolo, fit_on_solos, label_solos, piece_of
from seesep.datasets.common.solos import SoloDataset
from seesep.methods.pitch_streams import PitchStreams
from seesep.training.loggers import build_logger
from seesep.training.run import Run
from seesep.vision.motion.playing import SHIPPED_PATH, PlayingClassifier


def fit(run: Run) -> PitchStreams:
    """Fit on the training solos, and validate on the validation solos or by leaving pieces out."""
    method = _fitted(run)
    figures = {name: value for name, value in run.results.items() if isinstance(value, float)}
    for logger in build_logger(run):
        logger.log_metrics(figures)
        logger.finalize("success")
    return method


def _fitted(run: Run) -> PitchStreams:
    method, dataset, seed = cast(PitchStreams, run.method), run.dataset, run.settings.seed
    settings = method.settings.playing
    if isinstance(dataset, SoloDataset):
        dataset.check_splits()
    solos = label_solos(dataset.solos("train"))
    method.classifier = fit_on_solos(solos, settings, seed)
    method.classifier.save(run.folder / SHIPPED_PATH.name)
    run.results["train_accuracy"] = float(_agreement(method.classifier, solos).mean())

    if settings.leave_one_piece_out:
        held_out, by_piece = solos, {}
        for piece in sorted({piece_of(solo.id) for solo in solos}):
            own = [solo for solo in solos if piece_of(solo.id) == piece]
            by_piece[piece] = _agreement(fit_on_solos(solos, settings, seed, [piece]), own)
        run.results["by_piece"] = {piece: float(right.mean()) for piece, right in by_piece.items()}
        agreement = np.hstack(list(by_piece.values()))
    elif held_out := label_solos(dataset.solos("val")):
        agreement = _agreement(method.classifier, held_out)
    else:
        return method
    run.results["accuracy"] = run.results["objective"] = float(agreement.mean())
    run.results["always_playing"] = float(np.hstack([solo.playing for solo in held_out]).mean())
    return method


def _agreement(classifier: PlayingClassifier, solos: Sequence[LabelledSolo]) -> np.ndarray:
    return np.hstack([(classifier.margins(solo.features) > 0) == solo.playing for solo in solos])
