"""One request carried out on one input or on many, each with a result folder of its own."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from seesep.api import open_scene, write_all
from seesep.datasets.common.cache import fingerprint
from seesep.datasets.folder import video_files
from seesep.errors import InputError
from seesep.export.folder import output_folder
from seesep.export.result import RESULT_FILE
from seesep.media.sound_files import check_format
from seesep.media.stem_files import stem_paths
from seesep.media.suffixes import MEDIA_SUFFIXES
from seesep.media.text import read_json
from seesep.methods import Method
from seesep.scene import Separation


@dataclass(frozen=True)
class Request:
    """What `seesep separate` is asked to do with each input.

    Attributes:
        method: Loaded once for all of them.
        cues: The keywords of `open_scene`.
        flags: The words that ask for the same again with other boxes.
    """

    method: Method
    cues: dict[str, Any]
    seed: int
    stem_format: str
    videos: bool
    overwrite: bool
    flags: Sequence[str] = ()

    def carry_out(self, path: Path, folder: Path) -> Separation:
        """Separate `path` into `folder`. That is claimed first, so that a refusal comes early."""
        with output_folder(folder, self.overwrite, inputs=[path, *self._stem_files]) as staging:
            scene = open_scene(path, **self.cues)
            check_format(self.stem_format, scene.audio, path)
            separation = self.method.separate(scene, seed=self.seed)
            options: dict[str, Any] = {"videos": self.videos, "stem_format": self.stem_format}
            options |= {"request": self._digest(path), "flags": self.flags}
            write_all(separation, staging, folder, **options)
        return separation

    def is_finished(self, path: Path, folder: Path) -> bool:
        """Whether `folder` holds what this request makes of `path`, and may be left as it is."""
        with suppress(InputError, KeyError, TypeError):
            content = read_json(folder / RESULT_FILE)
            stems = [content["rest"], *(source["audio"] for source in content["sources"])]
            whole = all((folder / name).is_file() for name in stems)
            return (
                not self.overwrite and whole and content["input"]["request"] == self._digest(path)
            )
        return False

    def _digest(self, path: Path) -> str:
        return hashlib.sha256(f"{self._settings} {fingerprint(path)}".encode()).hexdigest()[:16]

    @cached_property
    def _stem_files(self) -> list[Path]:
        return stem_paths(self.cues.get("stems", []))

    @cached_property
    def _settings(self) -> str:
        weights = hashlib.sha256()
        for tensor in self.method.state_dict().values():
            weights.update(tensor.cpu().contiguous().numpy().tobytes())
        files = {"motion": self.cues["motion"], "stems": self._stem_files}
        cues = self.cues | {key: list(map(fingerprint, paths)) for key, paths in files.items()}
        asked = [self.method.config(), cues, self.seed, self.stem_format, self.videos]
        return json.dumps([*asked, weights.hexdigest()], sort_keys=True)


def result_folders(inputs: Sequence[Path], output: Path) -> dict[Path, Path]:
    """Each file to separate, with its folder under `output`.

    A folder is named after its file, and the files of a folder keep their subfolders. Names that
    would clash keep their suffix, and then take those of the folders above.
    """
    found: dict[Path, tuple[Path, Path]] = {}
    for given in inputs:
        files = _media_files(given) if given.is_dir() else [given]
        for path in files:
            below = path.relative_to(given) if given.is_dir() else Path(path.name)
            found.setdefault(path.absolute().parent.resolve() / path.name, (path, below))
    choices = {path: _names(whole, below) for whole, (path, below) in found.items()}
    while clashing := _clashing({path: names[0] for path, names in choices.items()}):
        if all(len(choices[path]) == 1 for path in clashing):
            raise InputError(f"{clashing[0]}: would share its result folder with {clashing[-1]}")
        choices |= {path: choices[path][1:] or choices[path] for path in clashing}
    return {path: output / names[0] for path, names in choices.items()}


def _media_files(folder: Path) -> list[Path]:
    """The videos and sounds under a folder, but not the stems of earlier results."""
    results = {
        path.parent for path in folder.rglob(RESULT_FILE) if path.with_name("report.html").exists()
    }
    files = [path for path in video_files(folder, MEDIA_SUFFIXES) if not _is_output(path, results)]
    if not files:
        raise InputError(f"{folder}: holds no video or sound file")
    return files


def _is_output(path: Path, results: set[Path]) -> bool:
    stem = path.parent in results and bool(re.fullmatch(r"source_\d+|rest", path.stem))
    return stem or (path.parent.name == "report_files" and path.parent.parent in results)


def _names(whole: Path, below: Path) -> list[Path]:
    """The names that a file's result folder may take, shortest first."""
    dashed = below.with_name(f"{below.stem}-{below.suffix[1:]}") if below.suffix else below
    above = whole.parts[1 : len(whole.parts) - len(below.parts)]
    longer = [Path(*above[-count:], dashed) for count in range(1, len(above) + 1)]
    return [below.with_suffix("") if below.stem.strip(".") else dashed, dashed, *longer]


def _clashing(names: dict[Path, Path]) -> list[Path]:
    """Some file systems take names that differ only in case for the same."""
    counts = Counter(str(name).casefold() for name in names.values())
    return [path for path, name in names.items() if counts[str(name).casefold()] > 1]
