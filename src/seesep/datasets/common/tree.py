"""Reads a user's folder of videos. No file is dropped, doubled or misfiled without a word."""

import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from seesep.datasets.base import SPLITS, Solo, Split
from seesep.datasets.common.cache import fingerprint
from seesep.errors import InputError, warn
from seesep.media.suffixes import VIDEO_SUFFIXES
from seesep.media.text import is_clutter

_SPLIT_NAMES: dict[str, Split] = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "dev"), "val"),
    **dict.fromkeys(("test", "testing", "eval"), "test"),
}
_NOTES = re.compile(r"\.(csv|jpe?g|json|md|np[yz]|png|srt|tsv|txt|vtt|xml|ya?ml)", re.IGNORECASE)


@dataclass(frozen=True)
class Tree:
    """Attributes:
    solos: A solo's id is its path under the root.
    splits: By id, if the user's folders give them.
    copies: Files with the same bytes as one of the solos. They are in no split.
    """

    solos: list[Solo]
    splits: dict[str, Split]
    copies: list[Solo]


def files_under(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """At any depth and through links, in a fixed order, without clutter."""
    try:
        entries = sorted(path for path in folder.iterdir() if not is_clutter(path))
    except OSError as error:
        warn(f"{folder}: cannot be read ({error.strerror}); left out")
        return
    above |= {folder.resolve()}
    for path in entries:
        if not os.path.isdir(path):  # noqa: PTH112 (it does not raise)
            yield path
        elif path.resolve() not in above:
            yield from files_under(path, above)


def read_tree(root: Path, cache: Path | None = None) -> Tree:
    """`<class>/<video>`, `<split>/<class>/<video>` or `<class>/<split>/<video>`, or deeper."""
    if not root.is_dir():
        raise InputError(f"{root}: no such folder (data.root)")
    own = cache and cache.resolve()
    files = [
        path.relative_to(root)
        for path in files_under(root)
        if not _NOTES.fullmatch(path.suffix) and not (own and path.resolve().is_relative_to(own))
    ]
    is_video = {
        path: path.suffix.lower() in VIDEO_SUFFIXES and (root / path).is_file() for path in files
    }
    videos = [path for path in files if is_video[path]]
    level, solos, splits, misplaced = _split_level(videos), [], dict[str, Split](), []
    for path in videos:
        folders = list(path.parent.parts)
        split = (
            None
            if level is None or len(folders) <= level
            else _SPLIT_NAMES.get(folders.pop(level).lower())
        )
        if not folders or (level is not None and split is None):
            misplaced.append(path)
            continue
        solos.append(Solo(path.as_posix(), folders[0], root / path))
        splits |= {path.as_posix(): split} if split else {}
    layout = {None: "<class>", 0: "<split>/<class>", 1: "<class>/<split>"}[level] + "/<video>"
    if not solos:
        raise InputError(f"{root}: has no videos laid out as {layout}")
    _tell(root, misplaced, f"videos are not laid out as {layout}, and are left out")
    _tell(
        root,
        [path for path in files if not is_video[path]],
        "files are not videos by their suffix, or are broken links, and are left out",
    )
    copies = _copies(root, solos, splits)
    solos = [solo for solo in solos if solo.id not in copies]
    takes = defaultdict(list)
    for solo in solos:
        takes[Path(solo.id).with_suffix("")].append(Path(solo.id))
    _tell(
        root,
        [same[1] for same in takes.values() if len(same) > 1],
        "videos are there under two suffixes; both files are used, in the same split",
    )
    return Tree(solos, splits, list(copies.values()))


def _split_level(videos: Sequence[Path]) -> int | None:
    """Which folder of a path names its split. A class may be called train, but not beside test."""
    for level in (0, 1):
        names = {path.parts[level].lower() for path in videos if len(path.parts) > level + 1}
        splits = {_SPLIT_NAMES[name] for name in names & _SPLIT_NAMES.keys()}
        if len(splits) > 1 or (
            splits and len(names) == 1 and all(len(one.parts) > 2 for one in videos)
        ):
            return level
    return None


def _copies(root: Path, solos: Sequence[Solo], splits: dict[str, Split]) -> dict[str, Solo]:
    """Of equal files, that in the latest split is kept, and then that with the shortest id."""
    by_size, kept, copies = defaultdict(list), defaultdict[str | None, list[Solo]](list), {}
    for solo in sorted(
        solos, key=lambda one: (-SPLITS.index(splits.get(one.id, "train")), len(one.id))
    ):
        by_size[solo.path.stat().st_size].append(solo)
    example = ""
    for solo in (
        solo for size, alike in by_size.items() if size and len(alike) > 1 for solo in alike
    ):
        others = kept[content] if (content := fingerprint(solo.path)) else []
        if first := next((one for one in others if filecmp.cmp(one.path, solo.path, False)), None):
            copies[solo.id], example = solo, example or f"{solo.id} is the same as {first.id}"
        else:
            others.append(solo)
    if copies:
        warn(f"{root}: {len(copies)} videos are copies of others, and are left out ({example})")
    return copies


def _tell(root: Path, paths: Sequence[Path], what: str) -> None:
    if paths:
        warn(f"{root}: {len(paths)} {what} (such as {paths[0].as_posix()})")
