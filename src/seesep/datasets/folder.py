"""Any tree of `<class>/<video>` solos."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from seesep.datasets.base import Solo, Split
from seesep.datasets.common.solos import SoloDataset, SoloSettings
from seesep.datasets.common.splits import SplitSettings
from seesep.errors import InputError
from seesep.media.suffixes import VIDEO_SUFFIXES
from seesep.media.text import is_clutter


class FolderSettings(SoloSettings):
    split: SplitSettings


def video_files(folder: Path, suffixes: frozenset[str] = VIDEO_SUFFIXES) -> Iterator[Path]:
    """The videos under `folder` at any depth, in a fixed order, without clutter."""
    for path in sorted(folder.rglob("*")):
        hidden = any(is_clutter(Path(part)) for part in path.relative_to(folder).parts)
        if path.suffix.lower() in suffixes and not hidden and path.is_file():
            yield path


def solos_in(root: Path) -> list[Solo]:
    """The first folder under the root is a video's class, and its path there is its id."""
    if not root.is_dir():
        raise InputError(f"{root}: no such folder (data.root)")
    classes = [path for path in sorted(root.iterdir()) if path.is_dir() and not is_clutter(path)]
    found = [
        Solo(path.relative_to(root).as_posix(), folder.name, path)
        for folder in classes
        for path in video_files(folder)
    ]
    if not found:
        raise InputError(f"{root}: has no videos laid out as <class>/<video>")
    return found


class Folder(SoloDataset[FolderSettings]):
    """Its videos are split by a hash of their names, or by time."""

    settings_type = FolderSettings

    def solos(self, split: Split) -> list[Solo]:
        return self.settings.split.select(((self.video_key(s), s) for s in self._found), split)

    def video_key(self, solo: Solo) -> str:
        return Path(solo.id).with_suffix("").as_posix()  # one take may be there in two containers

    @cached_property
    def _found(self) -> list[Solo]:
        return solos_in(self.settings.root)


DATASET = Folder
