"""URMP (Li et al.): 44 filmed pieces for two to five players, with stems, pitches and notes."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from seesep.datasets.base import Mixture, Truth
from seesep.datasets.common.ensembles import (
    EnsembleDataset,
    EnsembleSettings,
    Stem,
    files_in,
    names_piece,
    pitch_truth,
)
from seesep.datasets.synthesis.note import Note
from seesep.errors import ConfigError, InputError
from seesep.media import Box, Collage, Video, open_video, read_audio
from seesep.media.tables import read_numbers
from seesep.media.video import Render, Size
from seesep.pitch.scale import hz_to_midi
from seesep.scene import Scene
from seesep.vision.motion.cues import players

_INSTRUMENTS = {
    "vn": "violin",
    "va": "viola",
    "vc": "cello",
    "db": "double_bass",
    "fl": "flute",
    "ob": "oboe",
    "cl": "clarinet",
    "sax": "saxophone",
    "bn": "bassoon",
    "tpt": "trumpet",
    "hn": "horn",
    "tbn": "trombone",
    "tba": "tuba",
}
_STEM = re.compile(r"ausep_(\d+)_([a-z]+)_.*\.wav")
_PANEL_HEIGHT_PX = 480
_CURTAIN_GREY = 40


class UrmpSettings(EnsembleSettings):
    """Adds `boxes`: by piece, each player's `[x, y, w, h]` in the order of the tracks."""

    boxes: dict[str, tuple[Box, ...]]


class Urmp(EnsembleDataset[UrmpSettings]):
    """Pieces are folders such as `01_Jupiter_vn_vc`.

    The data set has no boxes. Unless the settings give them, they are found by motion in the whole
    video, and the tracks are taken to run from left to right.
    """

    settings_type = UrmpSettings
    layout = "folders with stems such as 01_Jupiter_vn_vc/AuSep_1_vn_01_Jupiter.wav"

    def __init__(self, name: str, settings: UrmpSettings) -> None:
        super().__init__(name, settings)
        self._stages: dict[str, tuple[Video, list[Box]]] = {}

    def stems_in(self, folder: Path) -> list[Stem]:
        piece, stems = folder.resolve().name, []
        # The folder names the instruments: one piece's files call its trombone a trumpet.
        codes = [word for word in piece.lower().split("_")[2:] if word in _INSTRUMENTS]
        for path in files_in(folder) if piece[:1].isdecimal() else ():
            if named := _STEM.fullmatch(path.name.lower()):
                number = int(named[1])
                code = codes[number - 1] if 1 <= number <= len(codes) else named[2]
                stems.append(Stem(piece, number, str(number), _INSTRUMENTS.get(code, code), path))
        if stems and len(stems) < len(codes):
            raise InputError(f"{folder}: has {len(stems)} of its {len(codes)} stems")
        return stems

    def annotations(self, stem: Stem) -> tuple[Truth, list[Note]]:
        notes = []
        if path := _find(stem, rf"notes_{stem.player}_.*\.txt"):
            for onset_s, pitch_hz, duration_s in np.array(read_numbers(path, 3)):
                notes.append(Note(onset_s, duration_s, float(hz_to_midi(torch.tensor(pitch_hz)))))
        if path := _find(stem, rf"f0s_{stem.player}_.*\.txt"):
            times_s, pitches_hz = np.array(read_numbers(path, 2)).T
            return pitch_truth(stem.label, times_s, torch.tensor(pitches_hz), notes), notes
        return Truth(stem.label), notes

    def film(self, stems: Sequence[Stem], mixture: Mixture) -> tuple[Video, list[Box]]:
        seats = [self.pieces[stem.piece].index(stem) for stem in stems]
        cuts = [(part.start_s, mixture.duration_s) for part in mixture.parts]
        if len({stem.piece for stem in stems}) == len(set(cuts)) == 1:
            video, boxes = self._stage(stems[0])
            if len(seats) < len(boxes):
                video = _Curtained(video, boxes, seats)
            return video.excerpt(*cuts[0]), [boxes[seat] for seat in seats]
        panels = []
        for stem, seat, cut in zip(stems, seats, cuts, strict=True):
            video, boxes = self._stage(stem)
            panels.append(video.crop(boxes[seat]).excerpt(*cut))
        collage = Collage(panels, height=min(_PANEL_HEIGHT_PX, max(p.size[1] for p in panels)))
        return collage, collage.boxes

    def _stage(self, stem: Stem) -> tuple[Video, list[Box]]:
        """The whole video of a stem's piece, and the boxes of all its players."""
        if stem.piece not in self._stages:
            path = _find(stem, r"vid_.*\.(mp4|mkv|mov|avi|webm)")
            if path is None:
                raise InputError(
                    f"{stem.path.parent}: has no Vid_*.mp4; set data.picture to rendered or none"
                )
            video, count = open_video(path), len(self.pieces[stem.piece])
            given = [b for word, b in self.settings.boxes.items() if names_piece(word, stem.piece)]
            if given and len(given[0]) != count:
                raise ConfigError(
                    f"data.boxes: {stem.piece} has {count} players, not {len(given[0])}"
                )
            scene = Scene(
                read_audio(stem.path), video, given[0] if given else (), count, name=str(path)
            )
            self._stages[stem.piece] = video, players(scene)
        return self._stages[stem.piece]


class _Curtained(Video):
    """A video in which the players who are not in the mixture are covered, floor to ceiling."""

    def __init__(self, whole: Video, boxes: Sequence[Box], shown: Sequence[int]) -> None:
        self.size, self.fps, self.duration_s = whole.size, whole.fps, whole.duration_s
        order = sorted(range(len(boxes)), key=lambda seat: boxes[seat].centre)
        between = [(boxes[a].x + boxes[a].w + boxes[b].x) / 2 for a, b in pairwise(order)]
        edges = np.array([0, *between, whole.size[0]]) / whole.size[0]
        self._whole = whole
        self._covered = [edges[at : at + 2] for at, seat in enumerate(order) if seat not in shown]

    def timeline(self, start_s: float) -> Iterator[tuple[float, Render]]:
        for time_s, render in self._whole.timeline(start_s):
            yield time_s, partial(self._render, render)

    def _render(self, render: Render, size: Size, gray: bool) -> np.ndarray:
        pixels = render(size, gray).copy()
        for left, right in self._covered:
            pixels[:, round(left * size[0]) : round(right * size[0])] = _CURTAIN_GREY
        return pixels


def _find(stem: Stem, pattern: str) -> Path | None:
    return next(
        (p for p in files_in(stem.path.parent) if re.fullmatch(pattern, p.name.lower())), None
    )


DATASET = Urmp
