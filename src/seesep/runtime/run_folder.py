"""The folder of a training or evaluation run, which no other run may take."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seesep.errors import ConfigError, InputError, OutputError
from seesep.runtime.atomic import folder_lock, write_json

CONFIG_FILE, DATA_FILE = "config.json", "data.json"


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
        before = json.loads((folder / CONFIG_FILE).read_bytes()) if resuming else None
        write_json(folder / CONFIG_FILE, config)
        try:
            yield
        except BaseException as error:
            if resuming and isinstance(error, ConfigError | InputError):  # a change may be at fault
                write_json(folder / CONFIG_FILE, before)
            if not resuming and set(_visible(folder)) <= {CONFIG_FILE, DATA_FILE}:
                for name in (CONFIG_FILE, DATA_FILE):
                    (folder / name).unlink(missing_ok=True)
            raise


def _visible(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if not path.name.startswith(".")]
