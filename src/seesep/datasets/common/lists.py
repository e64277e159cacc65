"""Lists of mixtures, saved so that anyone can score on the very same ones."""

from collections.abc import Sequence
from pathlib import Path

from seesep.datasets.base import Mixture
from seesep.errors import ConfigError, InputError
from seesep.media.text import read_json
from seesep.runtime.atomic import write_json

FORMAT = 1


def save_mixtures(path: Path, data: str, mixtures: Sequence[Mixture]) -> None:
    """Write the mixtures of the data set named `data`."""
    listed = [mixture.model_dump(mode="json") for mixture in mixtures]
    write_json(path, {"format": FORMAT, "data": data, "mixtures": listed})


def load_mixtures(path: Path, data: str) -> list[Mixture]:
    """Read a list, which must be for the data set named `data`."""
    content = read_json(path)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: not a list of mixtures in format {FORMAT}")
    if content.get("data") != data:
        raise InputError(f"{path}: lists mixtures of data={content.get('data')}, not data={data}")
    if not (isinstance(content.get("mixtures"), list) and content["mixtures"]):
        raise InputError(f"{path}: lists no mixtures")
    try:
        return [
            Mixture.parse(entry, f"mixtures.{at}") for at, entry in enumerate(content["mixtures"])
        ]
    except ConfigError as error:
        raise InputError(f"{path}: {error}") from None
