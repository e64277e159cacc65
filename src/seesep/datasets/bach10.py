"""Bach10 (Duan and Pardo): ten chorales with four real stems each, and their pitches. No video."""

from pathlib import Path

import numpy as np
import torch
from scipy.io import loadmat

from seesep.datasets.base import Truth
from seesep.datasets.common.ensembles import (
    EnsembleDataset,
    EnsembleSettings,
    Stem,
    files_in,
    pitch_truth,
)
from seesep.datasets.synthesis.note import Note
from seesep.errors import InputError
from seesep.pitch.scale import midi_to_hz

_PARTS = ("violin", "clarinet", "saxophone", "bassoon")  # the order of the annotations' rows
_FIRST_FRAME_S, _HOP_S = 0.023, 0.01


class Bach10(EnsembleDataset[EnsembleSettings]):
    """Pieces are folders such as `01-AchGottundHerr`."""

    settings_type = EnsembleSettings
    layout = "folders with stems such as 01-AchGottundHerr/01-AchGottundHerr-violin.wav"

    def stems_in(self, folder: Path) -> list[Stem]:
        stems = []
        for path in files_in(folder):
            piece, _, part = path.stem.rpartition("-")
            part = part.lower().replace("saxphone", "saxophone")  # the data set's own spelling
            if path.suffix.lower() == ".wav" and part in _PARTS:
                stems.append(Stem(piece, _PARTS.index(part), part, part, path))
        return stems

    def annotations(self, stem: Stem) -> tuple[Truth, list[Note]]:
        pitches, cells = (_part_of(stem, variable) for variable in ("GTF0s", "GTNotes"))
        notes = []
        for frames, midi in [] if cells is None else cells.item().ravel():
            onset_s = _FIRST_FRAME_S + _HOP_S * (float(frames[0]) - 1)  # frames count from 1
            notes.append(Note(onset_s, _HOP_S * len(frames), float(np.median(midi))))
        if pitches is None:
            return Truth(stem.label), notes
        times_s = _FIRST_FRAME_S + _HOP_S * np.arange(len(pitches))
        return pitch_truth(stem.label, times_s, midi_to_hz(torch.tensor(pitches)), notes), notes


def _part_of(stem: Stem, variable: str) -> np.ndarray | None:
    """The stem's row of an annotation, or None if its file is not there."""
    names = {f"{stem.piece}-{variable}.mat".lower(), f"{variable}_{stem.piece}.mat".lower()}
    path = next((path for path in files_in(stem.path.parent) if path.name.lower() in names), None)
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            rows = loadmat(file)[variable]
    except Exception as error:  # SciPy passes on whatever its parser raises
        raise InputError(f"{path}: cannot read the variable {variable}: {error}") from None
    if len(rows) != len(_PARTS):
        raise InputError(f"{path}: {variable} has {len(rows)} rows, not one for each of 4 parts")
    return rows[stem.seat]


DATASET = Bach10
