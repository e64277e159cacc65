"""The folder of a training or evaluation run, which no other run may take."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seesep.atomic import folder_lock, write_json
from seesep.errors import OutputError

CONFIG_FILE = "config.json"


@contextmanager
def claim_run_folder(
    folder: Path, config: Mapping[str, Any], *, resuming: bool = False
) -> Iterator[None]:
    """Hold `folder` and store `config` in it. A run that fails with nothing to show lets it go."""
    with folder_lock(folder):
        if not resuming and _visible(folder):
            raise OutputError(
                f"{folder}: is not empty, and a run is never overwritten; choose another "
                "output_dir, or go on with a training run by resume=FOLDER"
            )
        write_json(folder / CONFIG_FILE, config)
        try:
            yield
        except BaseException:
            if not resuming and _visible(folder) == [CONFIG_FILE]:
                (folder / CONFIG_FILE).unlink()
            raise


def _visible(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if not path.name.startswith(".")]
