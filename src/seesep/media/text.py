"""Reads text and JSON however an editor saved them."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from seesep.errors import InputError
from seesep.media.container import require_file

_MAX_BYTES = 256 << 20
_CLUTTER = {"desktop.ini", "thumbs.db", "__macosx", "$recycle.bin", "@eadir"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_clutter(path: Path) -> bool:
    """Whether a file or folder is hidden, or one that an operating system leaves behind."""
    return path.name.startswith((".", "~$")) or path.name.lower() in _CLUTTER


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32 text with plain line ends. A code page is refused, not guessed."""
    require_file(path)
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: is over {_MAX_BYTES >> 20} MB, too large for a text file")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_json(path: Path) -> Any:
    """The value in a JSON file."""
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: its JSON is nested too deeply, or has a huge number") from None


def printable(name: object) -> str:
    """A name with any bytes that are not text, as a file's name may have, replaced."""
    return str(name).encode(errors="replace").decode()
