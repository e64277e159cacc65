"""The stored settings of a run: which of them may change when it goes on, and older forms."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seesep.compat import FORMER_METHOD_VALUES, FORMER_RUN_VALUES, under_present_names
from seesep.config import Plain, flattened, load_config, merge, nested
from seesep.errors import ConfigError
from seesep.methods import stored_config
from seesep.vision.pretrained.hub import default_models

HARDWARE_KEYS = tuple(
    f"trainer.{key}"
    for key in ("accelerator", "devices", "num_nodes", "precision", "micro_batch", "workers")
)
_PLACE_KEYS = (
    "data.root",
    "data.cache",
    "data.held_out",
    "data.split.held_out",
    "method.training.backgrounds",
)


def upgraded(stored: Mapping[str, Any]) -> Plain:
    """A run's stored settings, with those that are newer than the run."""
    data = merge(load_config("data", stored["data"]["name"]), stored["data"])
    groups = {"method": stored_config(stored["method"]), "data": data}
    return merge(nested(FORMER_RUN_VALUES), stored) | groups


def hardware_of(settings: Mapping[str, Any]) -> Plain:
    """The settings that only describe hardware, by dotted key."""
    return {key: value for key, value in flattened(settings).items() if key in HARDWARE_KEYS}


def with_changes(stored: Plain, changes: Mapping[str, Any], folder: Path) -> Plain:
    """`stored` under `changes`, refusing any that would make it another run."""
    known = flattened(stored)
    places = {key: changes[key] for key in _PLACE_KEYS if key in changes and key in known}
    places = {
        key: new for key, new in places.items() if key == "data.cache" or (new and known[key])
    }
    refused = [
        f"{key}={value} (the run has {known.get(key)})"
        for key, value in sorted(changes.items())
        if key not in (*HARDWARE_KEYS, *places) and not _agrees(key, value, known.get(key))
    ]
    if refused:
        raise ConfigError(
            f"resume={folder}: cannot change {', '.join(refused)}. "
            f"Only these can change: {', '.join(HARDWARE_KEYS)}, and paths such as data.root"
        )
    return merge(stored, nested(hardware_of(nested(changes)) | places))


def _agrees(key: str, asked: Any, stored: Any) -> bool:
    if key.startswith("method.") and asked in (None, "auto"):  # the run has filled it in
        return True
    both_text = isinstance(asked, str) and isinstance(stored, str)
    return asked == stored or (both_text and Path(asked) == Path(stored))


def same_job(stored: Any, wanted: Mapping[str, Any], run: Any = None) -> bool:
    """Whether two tries of a sweep's job differ in hardware at most.

    The accelerator must be the same, as it decides the size of a network.

    Args:
        stored: The config of the earlier try, in which a null leaves the value to the size.
        wanted: That of this try. It may state a value that the earlier one took without stating it.
        run: The settings that the earlier try took, if it began.
    """
    if not isinstance(stored, Mapping):
        return False
    before, now = (flattened(_with_present_names(one)) for one in (stored, wanted))
    unstated = FORMER_RUN_VALUES | flattened(default_models().model_dump(), "method.models.")
    former = flattened(FORMER_METHOD_VALUES, "method.")
    taken = {key: value for key, value in former.items() if key not in before}
    taken |= flattened(run) if isinstance(run, Mapping) else {}
    ignored = set(HARDWARE_KEYS[1:])
    if "method.refiner" not in flattened(stored):  # a job of fusion keeps the steps that it had
        ignored |= {"method.refiner", "method.nmf", "method.pitch"}
    return all(
        before.get(key, unstated.get(key)) == now.get(key)
        or (before.get(key) is None and key in taken and taken[key] == now.get(key))
        for key in (before.keys() | now.keys()) - ignored
    )


def _with_present_names(job: Mapping[str, Any]) -> Mapping[str, Any]:
    method = job.get("method")
    if not (isinstance(method, Mapping) and method.get("name") == "fusion"):
        return job
    return {**job, "method": under_present_names(stored_config(method))}
