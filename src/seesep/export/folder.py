"""An output folder that gets a whole result or none."""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from seesep.errors import InputError, OutputError
from seesep.media.text import read_json
from seesep.runtime.atomic import folder_lock

_STAGING = ".seesep-partial"
# Everything that `separate` writes. A shorter result must not leave a longer one's stems behind.
SEPARATION_FILES = (
    r"source_\d+\.(wav|mp4)|rest\.wav|result\.json|report\.html|report_files|"
    r"(spectrograms|sources|onsets|clusters)\.png"
)


@contextmanager
def output_folder(
    folder: Path,
    overwrite: bool = False,
    *,
    replaces: str = SEPARATION_FILES,
    inputs: Sequence[Path] = (),
) -> Iterator[Path]:
    """A hidden folder to write into, whose files move to `folder` if the block succeeds.

    Args:
        folder: It may exist, and hold files of the user's own.
        overwrite: Whether an earlier result may be replaced.
        replaces: A pattern for the names that make up a result.
        inputs: Files that must survive.
    """
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    staging = folder / _STAGING
    try:
        with folder_lock(folder):
            earlier = [path for path in folder.iterdir() if re.fullmatch(replaces, path.name)]
            earlier += _encoded_stems(folder) if replaces == SEPARATION_FILES else []
            _refuse_to_lose(folder, earlier, overwrite, inputs)
            shutil.rmtree(staging, ignore_errors=True)  # left by a process that was killed
            try:
                (staging / "new").mkdir(parents=True)
                yield staging / "new"
                made = list((staging / "new").iterdir())
                earlier = sorted(
                    {*earlier, *(folder / p.name for p in made if (folder / p.name).exists())}
                )
                _refuse_to_lose(folder, earlier, overwrite, inputs)
                _swap(folder, staging, earlier, made)
            except OutputError as error:
                raise OutputError(str(error).replace(str(staging / "new"), str(folder))) from None
            except OSError as error:
                raise OutputError(
                    f"{folder}: cannot be written: {error.strerror or error}"
                ) from None
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()  # only if nothing came of it


def _encoded_stems(folder: Path) -> list[Path]:
    """The FLAC or MP3 stems of the result in `folder`. Any others are the user's own copies."""
    with suppress(InputError, KeyError, TypeError):
        content = read_json(folder / "result.json")
        names = [content["rest"], *(source["audio"] for source in content["sources"])]
        ours = (name for name in names if re.fullmatch(r"(source_\d+|rest)\.(flac|mp3)", name))
        return [folder / name for name in ours if (folder / name).exists()]
    return []


def _refuse_to_lose(
    folder: Path, earlier: Sequence[Path], overwrite: bool, inputs: Sequence[Path]
) -> None:
    if earlier and not overwrite:
        raise OutputError(
            f"{folder}: already holds a result ({min(earlier).name}); "
            "add --overwrite or choose another folder"
        )
    for path in inputs:
        if any(path.resolve().is_relative_to(old.resolve()) for old in earlier):
            raise OutputError(
                f"{path}: is an input, and the result would replace it; choose another folder"
            )


def _swap(folder: Path, staging: Path, earlier: Sequence[Path], made: Sequence[Path]) -> None:
    """Move the old result out and the new one in, and undo both if interrupted."""
    (staging / "old").mkdir()

    def index_last(paths: Sequence[Path]) -> list[Path]:
        """A process that is killed here leaves no `result.json` beside half a result."""
        return sorted(paths, key=lambda path: path.suffix == ".json")

    moves = [(path, staging / "old" / path.name) for path in reversed(index_last(earlier))]
    moves += [(path, folder / path.name) for path in index_last(made)]
    done = []
    try:
        for source, target in moves:
            done.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            if not source.exists():
                target.replace(source)
        raise
