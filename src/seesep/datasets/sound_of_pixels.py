"""Solos in the layout of the Sound of Pixels code: sound files, JPEG frames and index tables."""

import bisect
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath

from pydantic import PositiveFloat

from seesep.datasets.base import Solo, Split
from seesep.datasets.common.cache import SeparatePicture, fingerprint
from seesep.datasets.common.pair_lists import listed_names
from seesep.datasets.common.solos import SoloDataset, SoloSettings, stable_share
from seesep.datasets.common.splits import Share
from seesep.errors import InputError, warn
from seesep.media import Recording, Video, read_audio
from seesep.media.tables import is_number, read_rows
from seesep.media.video import Pictures, read_picture

_SOUND_SUFFIXES = (".mp3", ".wav", ".flac", ".m4a", ".ogg", ".opus", ".aac")
_PICTURE_SUFFIXES = ("jpg", "jpeg", "png")
_MOST_MISMATCH = 0.25  # between the lengths of sound and frames, as a share of the sound's
_FRAMES_COLUMN = re.compile(r"frames?[ _-]?(dir(ectory)?|folder|path)", re.IGNORECASE)


class SoundOfPixelsSettings(SoloSettings):
    """`configs/data/sound_of_pixels.yaml` explains each key."""

    train_index: Path
    val_index: Path | None
    test_index: Path
    held_out: Path | None
    val_share: Share
    seed: int
    fps: PositiveFloat


@dataclass(frozen=True)
class _SoundAndFrames(SeparatePicture):
    sound: Path
    folder: Path
    fps: float

    def __call__(self) -> Recording:
        audio, video = read_audio(self.sound), self.picture()
        if abs(video.duration_s - audio.duration_s) > _MOST_MISMATCH * audio.duration_s + 1:
            warn(
                f"{self.folder.parent}: at data.fps={self.fps:g}, some frames last much longer "
                "or shorter than their sound"
            )
        return Recording(audio, video.excerpt(0.0, audio.duration_s), 0.0)

    def picture(self) -> Video:
        files = self._files()
        if not files:
            raise InputError(f"{self.folder}: has no frames named like 000001.jpg")
        numbers = sorted(files)
        first = min(numbers[0], 1)

        def path(index: int) -> Path:
            """A missing frame is covered by the one before it."""
            return self.folder / files[numbers[max(bisect.bisect(numbers, first + index) - 1, 0)]]

        return Pictures(lambda at: read_picture(path(at)), numbers[-1] - first + 1, self.fps)

    def fingerprint(self) -> str | None:
        files = self._files()
        middle = fingerprint(self.folder / files[sorted(files)[len(files) // 2]]) if files else None
        return f"{len(files)}-{self.fps:g}-{middle}"

    def _files(self) -> dict[int, str]:
        names = os.listdir(self.folder) if self.folder.is_dir() else []  # noqa: PTH208 (quicker)
        parted = ((name, *name.rpartition(".")[::2]) for name in names)
        return {
            int(stem): name
            for name, stem, suffix in parted
            if stem.isdecimal() and suffix.lower() in _PICTURE_SUFFIXES
        }


def read_index(path: Path) -> list[tuple[int, str, str]]:
    """The line, sound file and frame folder of each row. Other columns are not needed."""
    entries: list[tuple[int, str, str]] = []
    frames_column = None
    for line, cells in read_rows(path):
        sounds = [at for at, cell in enumerate(cells) if cell.lower().endswith(_SOUND_SUFFIXES)]
        if sounds:
            at = sounds[0] + 1 if frames_column is None else frames_column
            if any(cells[at : at + 1]):
                entries.append((line, cells[sounds[0]], cells[at]))
                continue
        has_paths = any(len(PureWindowsPath(cell).parts) > 1 for cell in cells)
        if sounds or entries or (has_paths and any(map(is_number, cells))):
            raise InputError(f"{path}: line {line} is not audio_path,frames_dir,frame_count")
        named = [at for at, cell in enumerate(cells) if _FRAMES_COLUMN.fullmatch(cell)]
        frames_column = named[0] if named else None  # this is a title or the header
    if not entries:
        raise InputError(f"{path}: has no row of audio_path,frames_dir,frame_count")
    return entries


def locate(name: str, folders: Sequence[Path]) -> Path | None:
    """The longest tail of a listed path, from `<class>/<name>` up, that one of `folders` holds.

    Indexes are written relative to all sorts of places and on other machines. Going by the tail
    finds their files, and never leads out of the folders.
    """
    path = PureWindowsPath(name)  # which takes both kinds of slash
    parts = path.parts[bool(path.anchor) :]
    while ".." in parts:
        parts = parts[parts.index("..") + 1 :]
    for first in range(max(len(parts) - 1, 1) if parts else 0):
        for folder in folders:
            candidate = folder.joinpath(*parts[first:])
            # Unlike Path.exists, this takes a name that is too long for a file as absent.
            if candidate.is_relative_to(folder) and os.path.exists(candidate):  # noqa: PTH110
                return candidate
    return None


class SoundOfPixels(SoloDataset[SoundOfPixelsSettings]):
    """The index files fix the splits. A video that is listed twice is kept out of training."""

    settings_type = SoundOfPixelsSettings

    def solos(self, split: Split) -> list[Solo]:
        return self._splits[split]

    def online_id(self, solo: Solo) -> str | None:
        return solo.path.stem if re.fullmatch(r"(?!video_)[\w-]{11}", solo.path.stem) else None

    @cached_property
    def _splits(self) -> dict[Split, list[Solo]]:
        settings, taken = self.settings, dict[str, Path]()

        def claim(name: Path) -> list[Solo]:
            index = settings.root / name
            listed = {solo.id: solo for solo in self._listed(index)}
            if shared := sorted(listed.keys() & taken.keys()):
                warn(
                    f"{index}: {len(shared)} of its videos, such as {shared[0]}, are also in "
                    f"{taken[shared[0]].name}, and are used only there"
                )
            own = [listed[key] for key in sorted(listed.keys() - taken.keys())]
            taken.update((solo.id, index) for solo in own)
            return own

        test = claim(settings.test_index)
        val = claim(settings.val_index) if settings.val_index else []
        train = claim(settings.train_index)
        if settings.val_index is None:
            held = {
                one.id: stable_share(settings.seed, one.id) < settings.val_share for one in train
            }
            val, train = ([one for one in train if held[one.id] == out] for out in (True, False))
        splits: dict[Split, list[Solo]] = {"train": train, "val": val, "test": test}
        held_out = listed_names(settings.held_out)
        moved = [solo for solo in train + val if solo.path.stem in held_out]
        kept = {split: [one for one in own if one not in moved] for split, own in splits.items()}
        return kept | {"test": test + moved}

    def _listed(self, index: Path) -> Iterator[Solo]:
        root, entries, lost = self.settings.root, read_index(index), []
        for line, sound_name, frames_name in entries:
            sound = locate(sound_name, (root, root / "audio"))
            frames = locate(frames_name, (root / "frames", root))
            if sound is None or frames is None:
                lost.append(f"line {line}: {frames_name if sound else sound_name}")
                continue
            label, opener = sound.parent.name, _SoundAndFrames(sound, frames, self.settings.fps)
            yield Solo(f"{label}/{sound.stem}", label, sound, opener=opener)
        if len(lost) == len(entries):
            raise InputError(f"{index}: none of its files is under {root} ({lost[0]})")
        if lost:
            warn(f"{index}: {len(lost)} rows are left out, as not under {root} ({lost[0]})")


DATASET = SoundOfPixels
