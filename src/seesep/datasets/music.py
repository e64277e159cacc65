"""MUSIC, MUSIC-21 and MUSIC's duets (Zhao et al., 2018 and 2019): lists of YouTube ids by class."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from seesep.datasets.base import Solo, Split
from seesep.datasets.common.pair_lists import video_name
from seesep.datasets.common.solos import SoloDataset
from seesep.datasets.folder import FolderSettings, video_files
from seesep.errors import InputError
from seesep.media.text import read_json

# Ids and classes become the names of files and folders, so neither may hold a slash or a dot.
_ID, _CLASS = re.compile(r"[\w-]{1,64}", re.ASCII), re.compile(r"\w[\w &+-]{0,99}")
_REMEDY = "run `seesep prepare` with --download"


class MusicSettings(FolderSettings):
    """`configs/data/music.yaml` explains each key."""

    lists: Annotated[tuple[Path, ...], Field(min_length=1)]
    list_url: str
    video_url: str

    @field_validator("list_url", "video_url")
    @classmethod
    def _is_a_web_address(cls, url: str) -> str:
        if not url.startswith(("https://", "http://")) or "*" not in url:
            raise ValueError("must be an http(s) address with a * where the name goes")
        return url


def read_list(path: Path) -> dict[str, str]:
    """The class of each id in an official list, or in a bare `{class: [id, ...]}`."""
    content = read_json(path)
    classes = content.get("videos", content) if isinstance(content, dict) else None
    if not (isinstance(classes, dict) and all(isinstance(ids, list) for ids in classes.values())):
        raise InputError(f'{path}: expected {{"videos": {{"<class>": ["<id>", ...]}}}}')
    labels: dict[str, str] = {}
    for key, ids in classes.items():
        label = " ".join(key.split())
        if not _CLASS.fullmatch(label):
            raise InputError(f"{path}: {key!r} cannot be the name of a class")
        for video_id in ids:
            if not (isinstance(video_id, str) and _ID.fullmatch(video_id.strip())):
                raise InputError(f"{path}: {video_id!r} under {label} is not a video id")
            labels.setdefault(video_id.strip(), label)
    if not labels:
        raise InputError(f"{path}: lists no videos")
    return labels


class Music(SoloDataset[MusicSettings]):
    """The listed videos that are on disk.

    A video's split follows from its id alone, so it is the same whichever others have vanished,
    and the same in MUSIC as in MUSIC-21.
    """

    settings_type = MusicSettings

    def solos(self, split: Split) -> list[Solo]:
        return self.settings.split.select(((solo.id, solo) for solo in self._found), split)

    def online_id(self, solo: Solo) -> str:
        return solo.id

    def listed(self) -> dict[str, str]:
        """The class of every id in the lists, by id."""
        labels: dict[str, str] = {}
        for name in self.settings.lists:
            path = self.settings.root / name
            if not path.exists():
                raise InputError(f"{path}: no such file; put it there, or {_REMEDY}")
            labels = read_list(path) | labels
        return dict(sorted(labels.items()))

    def on_disk(self) -> dict[str, Path]:
        """The videos anywhere under the root, by the id in their name."""
        files: dict[str, Path] = {}
        for path in video_files(self.settings.root):
            files.setdefault(video_name(path), path)
        return files

    def absent(self) -> dict[str, str]:
        """The class of each listed id that has no file."""
        files = self.on_disk()
        return {key: label for key, label in self.listed().items() if key not in files}

    @cached_property
    def _found(self) -> list[Solo]:
        listed, files = self.listed(), self.on_disk()
        found = [Solo(key, label, files[key]) for key, label in listed.items() if key in files]
        if not found:
            raise InputError(f"{self.settings.root}: has none of the listed videos; {_REMEDY}")
        return found


DATASET = Music
