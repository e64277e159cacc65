"""Any tree of `<class>/<video>` solos."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from seesep.datasets.base import Solo, Split
from seesep.datasets.common.pair_lists import listed_names, video_name
from seesep.datasets.common.solos import SoloDataset, SoloSettings
from seesep.datasets.common.splits import SplitSettings
from seesep.datasets.common.tree import Tree, files_under, read_tree
from seesep.errors import warn
from seesep.media.suffixes import VIDEO_SUFFIXES


class FolderSettings(SoloSettings):
    split: SplitSettings


def video_files(folder: Path, suffixes: frozenset[str] = VIDEO_SUFFIXES) -> Iterator[Path]:
    """The videos under `folder` at any depth, in a fixed order, without clutter."""
    files = files_under(folder) if folder.is_dir() else ()
    return (path for path in files if path.suffix.lower() in suffixes and path.is_file())


def solos_in(root: Path) -> list[Solo]:
    """All of a folder's, whatever their splits."""
    return read_tree(root).solos


class Folder(SoloDataset[FolderSettings]):
    """Its videos are split by their folders, or else by a hash of their names, or by time."""

    settings_type = FolderSettings

    def solos(self, split: Split) -> list[Solo]:
        given, settings = self._tree.splits, self._drawn_splits
        free = [solo for solo in self._tree.solos if given.get(solo.id, "train") == "train"]
        drawn = settings.select(((self.video_key(s), s) for s in free), split)
        held_out = listed_names(settings.held_out)
        return drawn + [
            solo
            for solo in self._tree.solos
            if given.get(solo.id, "train") != "train"
            and split == ("test" if video_name(solo.path) in held_out else given[solo.id])
        ]

    def video_key(self, solo: Solo) -> str:
        return Path(solo.id).with_suffix("").as_posix()  # one take may be there in two containers

    @cached_property
    def _drawn_splits(self) -> SplitSettings:
        """How the videos are divided that have no folder of validation or test."""
        given, settings = set(self._tree.splits.values()), self.settings.split
        if not given:
            return settings
        if "val" not in given and settings.val:
            warn(
                f"{self.settings.root}: has no folder val, so {settings.val:.0%} of the training "
                "videos are used for validation (data.split.val)"
            )
        return settings.model_copy(update={"test": 0.0, "val": settings.val * ("val" not in given)})

    @cached_property
    def _tree(self) -> Tree:
        return read_tree(self.settings.root, self.settings.cache)

    @cached_property
    def _by_id(self) -> dict[str, Solo]:
        """An earlier list of mixtures may name a copy."""
        return {solo.id: solo for solo in (*self._tree.copies, *self._tree.solos)}


DATASET = Folder
