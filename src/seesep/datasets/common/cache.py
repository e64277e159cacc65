"""Prepared solos: sound and frames as plain arrays that training reads by random access.

A cache is a folder per format and settings, with three files per solo. The `.json` is written
last and marks the solo as done, so a killed run goes on where it stopped. See docs/data/solos.md.
"""

import hashlib
import math
import multiprocessing
import os
import signal
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt

from seesep.config import Settings
from seesep.datasets.base import Solo
from seesep.errors import InputError, OutputError, SeesepError, SeesepWarning, warn
from seesep.media import Recording, Video
from seesep.media.text import read_json
from seesep.runtime.atomic import atomic_path, folder_lock, write_json
from seesep.runtime.progress import track

FORMAT = 1
_SILENT_RMS = 1e-5
_WIDEST = 2.0  # times the short side; training crops squares, so more is wasted space
_FULL_SCALE = 32767
_PROBE_BYTES = 1 << 16
_ARRAYS = (".sound.npy", ".frames.npy")
_WORTH_A_POOL = 4  # solos; a process takes seconds to start


class CacheSettings(Settings):
    """What a model needs of a solo: a sample rate, and frames of a short side at a frame rate."""

    rate_hz: PositiveInt
    side_px: PositiveInt
    fps: PositiveFloat

    @property
    def folder_name(self) -> str:
        return f"v{FORMAT}-{self.rate_hz}hz-{self.side_px}px-{self.fps:g}fps"


class SeparatePicture(ABC):
    """The opener of a solo whose picture is not in the file of its sound."""

    @abstractmethod
    def __call__(self) -> Recording: ...

    @abstractmethod
    def picture(self) -> Video:
        """The picture alone, on the clock of the sound."""

    @abstractmethod
    def fingerprint(self) -> str | None:
        """Something that changes when the picture does."""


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
    """Bring the cache under `root` up to date for `solos`.

    A solo that was skipped is tried again each time, as its fault may have been mended. Only
    writing takes the lock, so jobs that start together on a full cache do not wait for each other.
    """
    folder = root / settings.folder_name
    stems = [folder / stem_name(solo) for solo in solos]
    by_stem = dict(zip(stems, solos, strict=True))
    entries = {stem: _entry(solo, stem) for stem, solo in by_stem.items()}
    if stale := {stem: solo for stem, solo in by_stem.items() if not entries[stem]}:
        with writing_cache(root):
            entries |= _renewed(stale, folder, settings, workers)
    result = Preparation([], [])
    for solo, stem in zip(solos, stems, strict=True):
        entry = entries[stem]
        if "skipped" in entry:
            result.skipped.append((solo, entry["skipped"]))
        else:
            result.ready.append(Prepared(solo, stem, entry["samples"], entry["rms"]))
    return result


@contextmanager
def writing_cache(folder: Path) -> Iterator[None]:
    """Hold a folder of a cache. By default it lies among the videos, which may be read-only."""
    try:
        with folder_lock(folder, wait=True):
            yield
    except (OutputError, PermissionError) as error:
        raise OutputError(
            f"{error}; set data.cache=FOLDER to keep the prepared copies elsewhere "
            "(for seesep prepare, --set data.cache=FOLDER)"
        ) from None


def _renewed(
    stale: dict[Path, Solo], folder: Path, settings: CacheSettings, workers: int
) -> dict[Path, dict[str, Any]]:
    for leftover in folder.glob(".partial-*"):  # of a run that was killed
        leftover.unlink(missing_ok=True)
    # Whoever held the lock before may have done the work.
    entries = {stem: _entry(solo, stem) for stem, solo in stale.items()}
    missing = {stem: solo for stem, solo in stale.items() if not entries[stem]}
    made = track(_convert_all(missing, settings, workers), "Preparing videos", len(missing))
    for stem, entry in zip(missing, made, strict=True):
        entries[stem] = entry
        for message in entry["warnings"]:
            warn(message)
    return entries


def stem_name(solo: Solo) -> str:
    """What a solo's files in a cache are called."""
    return hashlib.sha256(solo.id.encode(errors="replace")).hexdigest()[:20]


def fingerprint(path: Path) -> str | None:
    """The size, and a digest of the start, middle and end. Unlike a date, it survives copying."""
    try:
        size, digest = path.stat().st_size, hashlib.sha256()
        with path.open("rb") as file:
            for position in (0, size // 2, max(size - _PROBE_BYTES, 0)):
                file.seek(position)
                digest.update(file.read(_PROBE_BYTES))
    except OSError:
        return None
    return f"{size}-{digest.hexdigest()[:16]}"


def _source(solo: Solo) -> list[str | None]:
    picture = [solo.opener.fingerprint()] if isinstance(solo.opener, SeparatePicture) else []
    return [fingerprint(solo.path), *picture]


def _sizes(stem: Path) -> list[int]:
    return [stem.with_suffix(suffix).stat().st_size for suffix in _ARRAYS]


def _entry(solo: Solo, stem: Path) -> dict[str, Any]:
    """What the cache holds for a solo; empty if nothing, or if that is stale or incomplete."""
    try:
        entry = read_json(stem.with_suffix(".json"))
        stored = entry["format"], entry["source"], entry["bytes"]
        whole = entry["samples"] > 0 and entry["rms"] > 0
        return entry if whole and stored == (FORMAT, _source(solo), _sizes(stem)) else {}
    except (InputError, OSError, KeyError, TypeError):
        return {}


def _convert_all(
    missing: dict[Path, Solo], settings: CacheSettings, workers: int
) -> Iterator[dict[str, Any]]:
    convert = partial(_convert, settings)
    solos = [replace(solo, truth=None) for solo in missing.values()]
    if workers < 2 or len(missing) < _WORTH_A_POOL:
        yield from map(convert, missing, solos)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield from pool.map(convert, missing, solos)
    except BrokenProcessPool:
        raise SeesepError(
            "a process that prepares videos died, perhaps for lack of memory; what is done is "
            "kept, so run the command again with fewer workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, with no traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's workers would wait for ever on a parent that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _convert(settings: CacheSettings, stem: Path, solo: Solo) -> dict[str, Any]:
    """A solo's new entry or why it was `skipped`, with the `warnings` for the parent to show."""
    _discard(stem)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SeesepWarning)
        warnings.filterwarnings("ignore", ".*sound tracks; using track")
        try:
            entry = _store(settings, stem, solo)
        except InputError as error:
            _discard(stem)
            entry = {"skipped": str(error)}
    return entry | {"warnings": [str(warning.message) for warning in caught]}


def _discard(stem: Path) -> None:
    for suffix in (".json", *_ARRAYS):
        stem.with_suffix(suffix).unlink(missing_ok=True)


def _store(settings: CacheSettings, stem: Path, solo: Solo) -> dict[str, Any]:
    source, recording = _source(solo), solo.open()
    if recording.video is None:
        raise InputError(f"{solo.path}: has no picture")
    sound = recording.audio.mono(settings.rate_hz).numpy()
    if sound.std() < _SILENT_RMS:
        raise InputError(f"{solo.path}: is silent")
    sound = np.round(sound * (_FULL_SCALE / np.abs(sound).max())).astype(np.int16)
    sound_path, frames_path = (stem.with_suffix(suffix) for suffix in _ARRAYS)
    with atomic_path(sound_path) as path:
        np.save(path, sound)
    _write_frames(frames_path, recording.video, len(sound) / settings.rate_hz, settings)
    entry = {"format": FORMAT, "id": solo.id, "source": source, "bytes": _sizes(stem)}
    entry |= {"samples": len(sound), "rms": float(sound.std())}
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
