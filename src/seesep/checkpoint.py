"""The checkpoint format: a version, plain config and tensors, loaded with `weights_only=True`."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import safetensors.torch
import torch

from seesep import __version__
from seesep.errors import InputError, is_out_of_memory
from seesep.runtime import legacy_tensors
from seesep.runtime.atomic import atomic_path

FORMAT = 1
_START_BYTES = 32

AnyPath = str | PathLike[str]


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


def save_checkpoint(path: AnyPath, checkpoint: Checkpoint) -> None:
    """Write a checkpoint atomically."""
    state = {key: value.detach().cpu().contiguous() for key, value in checkpoint.state.items()}
    content = {"method": checkpoint.method, "state": state, "training": checkpoint.training}
    save_tensors(path, {"format": FORMAT, "seesep": __version__, **content})


def load_checkpoint(path: AnyPath) -> Checkpoint:
    """Read a checkpoint onto the CPU."""
    content = load_tensors(path)
    method, state = content.get("method"), content.get("state")
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(f"{path}: checkpoint format {content['format']} needs a newer seesep")
    if content and all(isinstance(value, torch.Tensor) for value in content.values()):
        raise InputError(
            f"{path}: not a seesep checkpoint: it holds tensors but no settings. Give the model.pt "
            "of a run; weights of a ResNet-18 go to method.picture.weights"
        )
    named = isinstance(method, dict) and isinstance(method.get("name"), str)
    if content.get("format") != FORMAT or not named or not isinstance(state, dict):
        raise InputError(f"{path}: not a seesep checkpoint")
    for key, value in state.items():
        if not (isinstance(value, torch.Tensor) and value.isfinite().all()):
            raise InputError(f"{path}: damaged checkpoint: {key} is not a finite tensor")
    return Checkpoint(content["method"], state, content.get("training", {}))


def save_tensors(path: AnyPath, content: Mapping[str, Any]) -> None:
    """`torch.save`, atomic and with a plain message on a full disk."""
    buffer = io.BytesIO()
    torch.save(dict(content), buffer)
    with atomic_path(Path(path)) as partial:
        partial.write_bytes(buffer.getbuffer())


def load_tensors(path: AnyPath) -> dict[str, Any]:
    """A dictionary that `torch.save` or safetensors wrote, with no code run from the file."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(_START_BYTES)
            file.seek(0)
            content = _parsed(path, file, start)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no dictionary of tensors")
    return content


def _parsed(path: AnyPath, file: BinaryIO, start: bytes) -> Any:
    if not start:
        raise InputError(f"{path}: the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer, not the weights; run git lfs pull")
    try:
        if start[8:9] == b"{":  # the length of a JSON header, then the header
            return safetensors.torch.load(file.read())
        if start.startswith(legacy_tensors.MAGIC):
            return legacy_tensors.load_legacy(file)
        return torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # the unpickler raises nearly anything on foreign bytes
        if is_out_of_memory(error):
            raise
        if found := re.search(r"GLOBAL ([\w.]+)", str(error)):
            cause = f"holds more than tensors and plain values ({found[1]}); save a state dict"
        else:
            cause = "damaged, cut short, or not a file of tensors"
        raise InputError(f"{path}: {cause}") from None
