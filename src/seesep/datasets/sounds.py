"""A tree of sound files with one source in each. It trains fusion, which needs no pictures."""

from functools import cached_property
from pathlib import Path

from seesep.datasets.base import Origin, Solo
from seesep.datasets.common.tree import Tree
from seesep.datasets.folder import Folder, video_files
from seesep.errors import InputError
from seesep.media.suffixes import MEDIA_SUFFIXES
from seesep.sound_classes import sound_class

_SPEECH, _NOTES, _ROOMS = "speech", "notes", "rooms"


class Sounds(Folder):
    """A file's label is the innermost of its folders that names a class, or else its own folder.

    Three folders under the root are special. `speech/<speaker>/` holds one person's sentences,
    `notes/<instrument>/` single notes, and `rooms/` impulse responses.
    """

    @property
    def origin(self) -> tuple[Origin, Origin]:
        return "real", "none"

    def video_key(self, solo: Solo) -> str:
        parts = Path(solo.id).parts
        spoken = parts[0] == _SPEECH and len(parts) > 2
        return "/".join(parts[:2]) if spoken else super().video_key(solo)

    def notes(self) -> dict[str, list[Path]]:
        """The files of each instrument."""
        notes: dict[str, list[Path]] = {}
        for path in self._files:
            if path.parts[0] == _NOTES:
                notes.setdefault(path.parent.name, []).append(self.settings.root / path)
        return notes

    def rooms(self) -> list[Path]:
        """The impulse responses."""
        return [self.settings.root / path for path in self._files if path.parts[0] == _ROOMS]

    @cached_property
    def _files(self) -> list[Path]:
        """Relative to the root."""
        root = self.settings.root
        if not root.is_dir():
            raise InputError(f"{root}: no such folder (data.root)")
        return [path.relative_to(root) for path in video_files(root, MEDIA_SUFFIXES)]

    @cached_property
    def _tree(self) -> Tree:
        root = self.settings.root
        found = [
            Solo(path.as_posix(), _label(path), root / path)
            for path in self._files
            if path.parts[0] not in (_NOTES, _ROOMS)
        ]
        if not found:
            raise InputError(f"{root}: has no sound files outside {_NOTES}/ and {_ROOMS}/")
        return Tree(found, {}, [])


def _label(path: Path) -> str:
    if path.parts[0] == _SPEECH:  # a speaker may be called Reed or Bell
        return _SPEECH
    known = [folder for folder in reversed(path.parent.parts) if sound_class(folder)]
    return known[0] if known else path.parent.name or "sound"


DATASET = Sounds
