"""The data sets. `configs/data/NAME.yaml` names a module here that exports `DATASET`."""

from collections.abc import Mapping
from typing import Any

from seesep.config import choices, load_config, plugin
from seesep.datasets.base import Dataset
from seesep.errors import ConfigError

__all__ = ["Dataset", "build_dataset", "load_dataset"]


def build_dataset(config: Mapping[str, Any]) -> Dataset:
    """A data set from its whole plain config. No file is touched until it is used."""
    values = dict(config)
    name = str(values.pop("name", None))
    module = plugin("datasets", name)
    if module is None or not hasattr(module, "DATASET"):
        raise ConfigError(f"data.name={name}: choose from {', '.join(choices('data'))}")
    kind: type[Dataset] = module.DATASET
    return kind(name, kind.settings_type.parse(values, "data"))


def load_dataset(name: str, overrides: Mapping[str, Any] | None = None) -> Dataset:
    """A data set with its default settings, changed by `overrides` (dotted keys)."""
    return build_dataset(load_config("data", name, overrides))
