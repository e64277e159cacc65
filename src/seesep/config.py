"""Reads the YAML under `configs/` and checks plain settings against typed ones.

A config names its class with a plain `name`, never with `_target_`, so no stored config can make
seesep import or call anything outside the package.
"""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import BaseModel, ConfigDict, ValidationError

from seesep.errors import ConfigError

Plain = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the configs inside the package; a checkout keeps them at its root.
CONFIG_DIR = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
)


class Settings(BaseModel):
    """Typed settings. Their defaults stand once, in `configs/`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        """Check `values`, and name the offending key (under `prefix`) if they do not fit."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(str(part) for part in (prefix, *fault["loc"]) if part != "")
            if fault["type"] == "extra_forbidden":
                known = cls.model_fields if len(fault["loc"]) == 1 else ()
                hint = _suggestion(str(fault["loc"][-1]), known)
                raise ConfigError(f"{key}: no such setting{hint}") from None
            cause = fault["msg"].removeprefix("Value error, ")
            shown = "" if isinstance(fault["input"], Mapping) else f"={fault['input']!r}"
            raise ConfigError(f"{key or 'settings'}{shown}: {cause}") from None


def choices(group: str) -> list[str]:
    """The configs of a group such as `method`. Those that begin with `_` are shared parts."""
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("[!_]*.yaml"))


def load_config(group: str, name: str, overrides: Mapping[str, Any] | None = None) -> Plain:
    """One config as Hydra would compose it, without Hydra's global state.

    Args:
        group: A folder of `configs/`.
        name: A config in it.
        overrides: Values by dotted key.
    """
    if name not in choices(group):
        raise ConfigError(f"{group}={name}: choose from {', '.join(choices(group))}")
    return merge(_compose(group, name), nested(overrides or {}))


def preset_config(method: str, preset: str | None = None) -> Plain:
    """A method's config with its nulls filled from one of its `presets`, by default its own."""
    values = load_config("method", method, {"preset": preset} if preset else None)
    return filled(values, values.pop("presets")[values["preset"]])


def flattened(tree: Mapping[str, Any], prefix: str = "") -> Plain:
    """The leaves of a tree under dotted keys, which `nested` undoes."""
    flat: Plain = {}
    for key, value in tree.items():
        inner = isinstance(value, Mapping)
        flat |= flattened(value, f"{prefix}{key}.") if inner else {prefix + key: value}
    return flat


def nested(dotted: Mapping[str, Any]) -> Plain:
    """`{"a.b": 1}` as `{"a": {"b": 1}}`."""
    tree: Plain = {}
    for key, value in dotted.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        tree = merge(tree, value)
    return tree


def load_yaml(path: Path) -> Any:
    """One of the package's own YAML files, as plain values."""
    return OmegaConf.to_container(OmegaConf.load(path))


def _compose(group: str, name: str) -> Plain:
    own = load_yaml(CONFIG_DIR / group / f"{name}.yaml")
    config: Plain = {}
    for parent in own.pop("defaults", []):
        if parent != "_self_":
            config = merge(config, _compose(group, parent))
    return merge(config, own)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Plain:
    """Nested `changes` laid over `base`. Strings stay strings: nothing is interpolated."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def filled(values: Mapping[str, Any], preset: Mapping[str, Any]) -> Plain:
    """Nested `values` with each null replaced by what `preset` has there."""
    result = dict(values)
    for key in values.keys() & preset.keys():
        if values[key] is None:
            result[key] = preset[key]
        elif isinstance(values[key], Mapping) and isinstance(preset[key], Mapping):
            result[key] = filled(values[key], preset[key])
    return result


def parse_assignments(words: Iterable[str]) -> Plain:
    """`KEY=VALUE` words as a dictionary, with each value read as YAML."""
    values = {}
    for word in words:
        key, equals, text = word.partition("=")
        try:
            if not (key and equals):
                raise ValueError
            parsed: Any = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={text}"]))
        except (ValueError, yaml.YAMLError, OmegaConfBaseException):
            raise ConfigError(f"--set {word}: expected KEY=VALUE") from None
        values[key.removeprefix("method.")] = parsed["value"]
    return values


def plugin(package: str, name: str) -> ModuleType | None:
    """The module `name` of one of seesep's own packages, or None if there is none."""
    if not (name.isidentifier() and find_spec(f"seesep.{package}.{name}")):
        return None
    return import_module(f"seesep.{package}.{name}")


def named_class(
    config: Mapping[str, Any], group: str, package: str, export: str
) -> tuple[Any, str, Settings]:
    """The class that a config of `group` names, that name, and the other keys as its settings."""
    values = dict(config)
    name = str(values.pop("name", None))
    kind = getattr(plugin(package, name), export, None)
    if kind is None:
        raise ConfigError(f"{group}.name={name}: choose from {', '.join(choices(group))}")
    return kind, name, kind.settings_type.parse(values, group)


def _suggestion(word: str, known: Iterable[str]) -> str:
    close = get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


# The formats of stems, with their suffixes. `--help` lists them without importing torch.
SOUND_FORMATS = {"wav": ".wav", "wav16": ".wav", "flac": ".flac", "mp3": ".mp3"}  # with suffixes
