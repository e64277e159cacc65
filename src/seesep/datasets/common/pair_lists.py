"""Test mixtures as iQuery and DAVIS list them, in rows such as `/flute/ID.wav, /cello/ID.wav`."""

import math
import re
from pathlib import Path, PurePath, PureWindowsPath
from typing import NamedTuple

from seesep.datasets.base import SPLITS, Mixture, Part, Solo
from seesep.datasets.common.solos import SOLO_RMS, SoloDataset
from seesep.errors import InputError, warn
from seesep.media.limits import MAX_SOURCES
from seesep.media.suffixes import MEDIA_SUFFIXES
from seesep.media.tables import read_rows
from seesep.media.text import read_text

RATE_HZ, _SAMPLES = 11_025, 65_535  # of an excerpt in their code
_TITLED = re.compile(r".* \[([\w-]+)\]")  # how yt-dlp names a file by default


class Pair(NamedTuple):
    """A row of a list: its line, and the `video_name` of each of its two or more files."""

    line: int
    names: list[str]


class Missing(NamedTuple):
    """A video for whose sake a row is left out."""

    line: int
    name: str
    cause: str


def video_name(path: PurePath) -> str:
    """A file's name without its suffix, or the YouTube id in it."""
    titled = _TITLED.fullmatch(path.stem)
    return titled[1] if titled else path.stem


def is_pair_list(path: Path) -> bool:
    """As against the JSON that an evaluation writes."""
    return path.suffix.lower() != ".json" and not read_text(path).lstrip().startswith("{")


def read_pairs(path: Path) -> list[Pair]:
    """The rows of a list. Titles, a header and columns of numbers are passed over."""
    pairs: list[Pair] = []
    for line, cells in read_rows(path):
        # A spreadsheet that knows no commas saves each row as one cell.
        cells = [part.strip() for cell in cells for part in re.split(r"(?<=\.\w{3})\s*,", cell)]
        files = [
            file for file in map(PureWindowsPath, cells) if file.suffix.lower() in MEDIA_SUFFIXES
        ]
        if not (files or pairs):
            continue
        names = [video_name(file) for file in files]
        if not 2 <= len(names) <= MAX_SOURCES or len(set(names)) < len(names):
            raise InputError(
                f"{path}: line {line} is not a pair such as /flute/ID.wav, /cello/ID.wav"
            )
        if pairs and len(names) != len(pairs[0].names):
            raise InputError(
                f"{path}: line {line} has {len(names)} files, unlike line {pairs[0].line}"
            )
        pairs.append(Pair(line, names))
    if not pairs:
        raise InputError(f"{path}: has no line such as /flute/ID.wav, /cello/ID.wav")
    return pairs


def listed_names(path: Path | None) -> set[str]:
    """The videos of a list, if one is given."""
    return {name for pair in read_pairs(path) for name in pair.names} if path else set()


def pair_mixtures(path: Path, dataset: SoloDataset) -> tuple[list[Mixture], list[Missing]]:
    """The middle 5.9 s of each video, at the level at which it was recorded, whatever its split."""
    pairs, frames = read_pairs(path), _frame_counts(path)
    solos: dict[str, dict[str, Solo]] = {}
    for solo in (solo for split in SPLITS for solo in dataset.solos(split)):
        solos.setdefault(video_name(solo.path), {})[solo.id] = solo
    parts: dict[str, Part | str] = {}
    for name in sorted({name for pair in pairs for name in pair.names}):
        found = list(solos.get(name, {}).values())
        if len({solo.path.with_suffix("") for solo in found}) > 1:
            raise InputError(f"{path}: {name} may be {found[0].path} or {found[1].path}")
        try:
            parts[name] = _part(dataset, found[0], frames.get(name)) if found else "is not on disk"
        except InputError as error:
            parts[name] = str(error)
    mixtures, missing = [], []
    for line, names in pairs:
        own = tuple(part for name in names if isinstance(part := parts[name], Part))
        missing += [
            Missing(line, name, why) for name in names if isinstance(why := parts[name], str)
        ]
        if len(own) == len(names):
            mixtures.append(Mixture(name=f"{line:04d}", parts=own, duration_s=_SAMPLES / RATE_HZ))
    if missing:
        gone = sorted({one.name for one in missing})
        fault = f"{len(gone)} of its videos, such as {gone[0]}, are absent or cannot be used"
        if not mixtures:
            raise InputError(f"{path}: no pair can be scored: {fault}")
        warn(
            f"{path}: {len(pairs) - len(mixtures)} of its {len(pairs)} pairs are left out: {fault}"
        )
    return mixtures, missing


def _part(dataset: SoloDataset, solo: Solo, frames: int | None) -> Part:
    """Their centre is the middle one of the frames that `ffmpeg -r 1` extracts."""
    decoded = dataset.decoded(solo)
    if not decoded.rms:
        raise InputError(f"{solo.path}: is silent")
    centre_s, length_s = (
        (frames or math.ceil(decoded.duration_s) + 1) // 2 + 0.5,
        _SAMPLES / RATE_HZ,
    )
    start_s = max(min(centre_s - length_s / 2, decoded.duration_s - length_s), 0)
    return Part(id=solo.id, start_s=start_s, gain=decoded.rms / SOLO_RMS / 2)


def _frame_counts(path: Path) -> dict[str, int]:
    """From their index of the videos, if it lies beside the list: `testmusic.csv`."""
    index = path.with_name(path.name.replace("testsep", "test"))
    if index == path or not index.is_file():
        return {}
    return {
        video_name(PureWindowsPath(cells[0])): int(cells[2])
        for _, cells in read_rows(index)
        if len(cells) > 2 and cells[2].isdecimal()
    }
