"""Lets a path be typed as it is, although Hydra's grammar gives many characters a meaning."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from seesep.errors import ConfigError

# The last part of each key whose value is a path, or a list of them.
PATH_KEYS = frozenset(
    [
        "root",
        "held_out",
        "cache",
        "checkpoint",
        "mixtures",
        "resume",
        "output_dir",
        "weights",
        "backgrounds",
        "tables",
        "soundfonts",
        "lists",
        "train_index",
        "val_index",
        "test_index",
    ]
)
_LISTS = ("soundfonts", "lists")
_SINGLE = ("output_dir",)  # nobody sweeps over it, so a comma is part of its name
_SYNTAX = re.compile(r"""null|(['"]).*\1|(choice|glob)\(.*\)|""", re.DOTALL)


def is_override(word: str) -> bool:
    """Whether a word of the command sets or removes a key, and is no flag."""
    return word.startswith("~") or ("=" in word and not word.startswith("-"))


def with_quoted_paths(words: Sequence[str]) -> list[str]:
    """The overrides with each path in Hydra's quotes. One that Hydra cannot read is refused."""
    return [_checked(_quoted(word)) if is_override(word) else word for word in words]


def quoted(paths: Sequence[Path]) -> str:
    """Paths as the value of an override, whatever marks they hold."""
    return ",".join(_in_quotes(_not_interpolated(str(path))) for path in paths)


def _quoted(word: str) -> str:
    key, equals, value = word.partition("=")
    name = key.lstrip("+").rpartition(".")[2]
    # `method.training.mixtures` is a count.
    if not equals or name not in PATH_KEYS or key.endswith(".mixtures"):
        return word
    if name in _LISTS:
        if value == "[]" or not re.fullmatch(r"\[[^'\"].*\]", value):
            return word
        return f"{key}=[{','.join(_path(item.strip()) for item in value[1:-1].split(','))}]"
    if _SYNTAX.fullmatch(value):
        return word
    whole = name in _SINGLE or "${" in value or os.path.lexists(_at_home(value))
    return f"{key}={_path(value) if whole else ','.join(map(_path, value.split(',')))}"


def _path(text: str) -> str:
    if _SYNTAX.fullmatch(text):
        return text
    text = _at_home(text)
    return _in_quotes(_not_interpolated(text) if os.path.lexists(text) else text)


def _at_home(text: str) -> str:
    """Shells leave a `~` after `key=` as it is."""
    return f"{Path.home()}{text[1:]}" if re.match(r"~($|[/\\])", text) else text


def _not_interpolated(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _checked(word: str) -> str:
    try:
        OverridesParser.create().parse_overrides([word])
    except HydraException:
        key, _, value = word.partition("=")
        raise ConfigError(
            f"{word}: Hydra cannot read this value of {key}. If it is text, quote it twice: "
            f"\"{key}='{value}'\""
        ) from None
    return word
