"""Prepared solos: sound and frames as plain arrays that training reads by random access.

A cache is a folder per format and settings, with three files per solo. The `.json` is written
last and marks the solo as done, so a killed run goes on where it stopped. See docs/formats.md.
"""

import hashlib
import math
import multiprocessing
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt

from seesep.atomic import atomic_path, write_json
from seesep.config import Settings
from seesep.datasets.base import Solo
from seesep.errors import InputError
from seesep.media import Video
from seesep.media.text import read_json
from seesep.progress import track

FORMAT = 1
_SILENT_RMS = 1e-5
_WIDEST = 2.0  # times the short side; training crops squares, so more is wasted space
_FULL_SCALE = 32767


class CacheSettings(Settings):
    """What a model needs of a solo: a sample rate, and frames of a short side at a frame rate."""

    rate_hz: PositiveInt
    side_px: PositiveInt
    fps: PositiveFloat

    @property
    def folder_name(self) -> str:
        return f"v{FORMAT}-{self.rate_hz}hz-{self.side_px}px-{self.fps:g}fps"


@dataclass(frozen=True)
class Prepared:
    """One solo in a cache. Frame n shows the time (n + 0.5) / fps."""

    solo: Solo
    stem: Path
    samples: int
    rms: float  # of the stored integers

    def sound(self) -> np.ndarray:
        """int16 `(samples,)`, mapped and not read."""
        return self._array(".sound.npy")

    def frames(self) -> np.ndarray:
        """uint8 RGB `(frames, height, width, 3)`, mapped and not read."""
        return self._array(".frames.npy")

    def _array(self, suffix: str) -> np.ndarray:
        path = self.stem.with_suffix(suffix)
        try:
            return np.load(path, mmap_mode="r")
        except (OSError, ValueError, EOFError):
            raise InputError(
                f"{path}: the prepared copy of {self.solo.path} is damaged; "
                f"delete {self.stem.with_suffix('.json')} to have it made again"
            ) from None


@dataclass(frozen=True)
class Preparation:
    """The solos that are ready, and those skipped, each with the reason."""

    ready: list[Prepared]
    skipped: list[tuple[Solo, str]]


def prepare(
    solos: Sequence[Solo], root: Path, settings: CacheSettings, *, workers: int = 0
) -> Preparation:
    """Bring the cache under `root` up to date for `solos`, in `workers` other processes."""
    folder = root / settings.folder_name
    stems = [
        folder / hashlib.sha256(solo.id.encode(errors="replace")).hexdigest()[:20] for solo in solos
    ]
    entries = {stem: _entry(solo, stem) for solo, stem in zip(solos, stems, strict=True)}
    missing = {stem: solo for solo, stem in zip(solos, stems, strict=True) if not entries[stem]}
    made = _convert_all(missing, settings, workers)
    entries |= dict(zip(missing, track(made, "Preparing videos", len(missing)), strict=True))
    result = Preparation([], [])
    for solo, stem in zip(solos, stems, strict=True):
        if "skipped" in entries[stem]:
            result.skipped.append((solo, entries[stem]["skipped"]))
        else:
            result.ready.append(
                Prepared(solo, stem, entries[stem]["samples"], entries[stem]["rms"])
            )
    return result


def _entry(solo: Solo, stem: Path) -> dict[str, Any]:
    """What the cache holds for a solo; empty if nothing, or if its file has changed since."""
    try:
        entry = read_json(stem.with_suffix(".json"))
    except InputError:
        return {}
    current = not solo.path.exists() or entry.get("source") == _fingerprint(solo.path)
    return entry if entry.get("format") == FORMAT and current else {}


def _fingerprint(path: Path) -> str | None:
    """Size and opening bytes. Copying a data set keeps these, where it would change the dates."""
    try:
        with path.open("rb") as file:
            return f"{path.stat().st_size}-{hashlib.sha256(file.read(1 << 16)).hexdigest()[:16]}"
    except OSError:
        return None


def _convert_all(
    missing: dict[Path, Solo], settings: CacheSettings, workers: int
) -> Iterator[dict[str, Any]]:
    convert = partial(_convert, settings)
    solos = [replace(solo, truth=None) for solo in missing.values()]
    if workers < 2 or len(missing) < 2:
        yield from map(convert, missing, solos)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _use_one_thread)
    try:
        yield from pool.map(convert, missing, solos)
    finally:
        pool.shutdown(cancel_futures=True)


def _use_one_thread() -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)


def _convert(settings: CacheSettings, stem: Path, solo: Solo) -> dict[str, Any]:
    entry: dict[str, Any] = {"format": FORMAT, "id": solo.id, "source": _fingerprint(solo.path)}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*sound tracks; using track")
            recording = solo.open()
        sound = recording.audio.mono(settings.rate_hz).numpy()
        if recording.video is None:
            raise InputError(f"{solo.path}: has no picture")
        if sound.std() < _SILENT_RMS:
            raise InputError(f"{solo.path}: is silent")
        sound = np.round(sound * (_FULL_SCALE / np.abs(sound).max())).astype(np.int16)
        with atomic_path(stem.with_suffix(".sound.npy")) as path:
            np.save(path, sound)
        _write_frames(
            stem.with_suffix(".frames.npy"),
            recording.video,
            len(sound) / settings.rate_hz,
            settings,
        )
        entry |= {"samples": len(sound), "rms": float(sound.std())}
    except InputError as error:
        entry["skipped"] = str(error)
    write_json(stem.with_suffix(".json"), entry)
    return entry


def _write_frames(path: Path, video: Video, duration_s: float, settings: CacheSettings) -> None:
    count = max(1, math.ceil(duration_s * settings.fps))
    width, height = video.scaled_size(math.ceil(settings.side_px * video.size[1] / min(video.size)))
    rows, columns = (min(side, round(_WIDEST * settings.side_px)) for side in (height, width))
    top, left = (height - rows) // 2, (width - columns) // 2
    header = {"descr": "|u1", "fortran_order": False, "shape": (count, rows, columns, 3)}
    with atomic_path(path) as partial_path, partial_path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for frame in video.frames_at((np.arange(count) + 0.5) / settings.fps, height=height):
            file.write(frame.pixels[top : top + rows, left : left + columns].tobytes())
