"""The checkpoint format: a version, plain config and tensors, loaded with `weights_only=True`."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from seesep import __version__
from seesep.atomic import atomic_path
from seesep.errors import InputError

FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    """A trained method.

    Attributes:
        method: The method's plain config, with its `name` and any settings fitted in training.
        state: What the method's `load_state_dict` takes.
        training: Plain facts about the run that made it.
    """

    method: dict[str, Any]
    state: dict[str, torch.Tensor] = field(default_factory=dict)
    training: dict[str, Any] = field(default_factory=dict)


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Write a checkpoint atomically."""
    state = {key: value.detach().cpu().contiguous() for key, value in checkpoint.state.items()}
    content = {"method": checkpoint.method, "state": state, "training": checkpoint.training}
    save_tensors(path, {"format": FORMAT, "seesep": __version__, **content})


def load_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint onto the CPU."""
    content = load_tensors(path)
    method, state = content.get("method"), content.get("state")
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(f"{path}: checkpoint format {content['format']} needs a newer seesep")
    named = isinstance(method, dict) and isinstance(method.get("name"), str)
    if content.get("format") != FORMAT or not named or not isinstance(state, dict):
        raise InputError(f"{path}: not a seesep checkpoint")
    for key, value in state.items():
        if not (isinstance(value, torch.Tensor) and value.isfinite().all()):
            raise InputError(f"{path}: damaged checkpoint: {key} is not a finite tensor")
    return Checkpoint(content["method"], state, content.get("training", {}))


def save_tensors(path: Path, content: Mapping[str, Any]) -> None:
    """`torch.save`, atomic and with a plain message on a full disk."""
    buffer = io.BytesIO()
    torch.save(dict(content), buffer)
    with atomic_path(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def load_tensors(path: Path) -> dict[str, Any]:
    """`torch.load` of a dictionary, with no code run from the file."""
    try:
        with path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except Exception:  # the unpickler raises nearly anything on foreign bytes
        raise InputError(f"{path}: damaged, or holds more than tensors and plain values") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no dictionary of tensors")
    return content
