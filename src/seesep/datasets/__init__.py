"""The data sets. `configs/data/NAME.yaml` names a module here that exports `DATASET`."""

from collections.abc import Mapping
from typing import Any

from seesep.config import load_config, named_class
from seesep.datasets.base import Dataset

__all__ = ["Dataset", "build_dataset", "load_dataset"]


def build_dataset(config: Mapping[str, Any]) -> Dataset:
    """A data set from its whole plain config. No file is touched until it is used."""
    kind, name, settings = named_class(config, "data", "datasets", "DATASET")
    return kind(name, settings)


def load_dataset(name: str, overrides: Mapping[str, Any] | None = None) -> Dataset:
    """A data set with its default settings, changed by `overrides` (dotted keys)."""
    return build_dataset(load_config("data", name, overrides))
