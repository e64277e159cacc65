"""The methods. `configs/method/NAME.yaml` names a module here that exports `METHOD`."""

from collections.abc import Mapping
from typing import Any

import torch

from seesep.checkpoint import AnyPath, load_checkpoint
from seesep.compat import FORMER_METHOD_VALUES
from seesep.config import Plain, flattened, load_config, merge, named_class, nested
from seesep.errors import ConfigError, InputError
from seesep.methods.base import Method
from seesep.runtime.devices import pick_device

DEFAULT_METHOD = "fusion"
__all__ = [
    "DEFAULT_METHOD",
    "Method",
    "build_method",
    "load_method",
    "method_from_checkpoint",
    "pick_device",
    "stored_config",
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


def stored_config(stored: Mapping[str, Any]) -> Plain:
    """A method's config from a checkpoint or run, with the settings that are newer than it.

    They take the value under which the method acts as it did then, or else their default.
    """
    defaults = load_config("method", stored["name"])
    former = {
        key: value for key, value in FORMER_METHOD_VALUES.items() if key in flattened(defaults)
    }
    return merge(merge(defaults, nested(former)), stored)


def method_from_checkpoint(
    path: AnyPath,
    overrides: Mapping[str, Any] | None = None,
    *,
    name: str | None = None,
    device: str | torch.device = "cpu",
) -> Method:
    """A trained method, which must be `name` if that is given."""
    checkpoint, target = load_checkpoint(path), pick_device(device)
    if name not in (None, checkpoint.method["name"]):
        raise InputError(f"{path}: holds {checkpoint.method['name']}, not {name}")
    try:
        config = stored_config(checkpoint.method)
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
