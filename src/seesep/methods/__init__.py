"""The methods. `configs/method/NAME.yaml` names a module here that exports `METHOD`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from seesep.checkpoint import load_checkpoint
from seesep.config import load_config, merge, named_class, nested
from seesep.errors import ConfigError, InputError
from seesep.methods.base import Method

DEFAULT_METHOD = "fusion"
__all__ = [
    "DEFAULT_METHOD",
    "Method",
    "build_method",
    "load_method",
    "method_from_checkpoint",
    "pick_device",
]


def build_method(config: Mapping[str, Any], *, device: str | torch.device = "cpu") -> Method:
    """An untrained method from its whole plain config."""
    kind, name, settings = named_class(config, "method", "methods", "METHOD")
    return kind(name, settings, pick_device(device))


def load_method(
    name: str, overrides: Mapping[str, Any] | None = None, *, device: str | torch.device = "cpu"
) -> Method:
    """A method with its default settings, changed by `overrides` (dotted keys)."""
    return build_method(load_config("method", name, overrides), device=device)


def method_from_checkpoint(
    path: Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    name: str | None = None,
    device: str | torch.device = "cpu",
) -> Method:
    """A trained method, which must be `name` if that is given.

    Settings newer than the checkpoint take their defaults.
    """
    checkpoint, target = load_checkpoint(path), pick_device(device)
    if name not in (None, checkpoint.method["name"]):
        raise InputError(f"{path}: holds {checkpoint.method['name']}, not {name}")
    try:
        config = merge(load_config("method", checkpoint.method["name"]), checkpoint.method)
        method = build_method(config, device=target)
    except ConfigError as error:
        raise InputError(f"{path}: its stored settings cannot be used: {error}") from None
    if overrides:
        method = build_method(merge(config, nested(overrides)), device=target)
    try:
        method.load_state_dict(checkpoint.state)
    except (RuntimeError, KeyError, ValueError):
        raise InputError(
            f"{path}: its tensors do not fit {method.name} with these settings"
        ) from None
    return method


def pick_device(name: str | torch.device) -> torch.device:
    """A device that exists. `auto` is the GPU if there is one."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise ConfigError(f"device={name}: this machine has no such device") from None
