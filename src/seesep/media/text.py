"""Reads text, tables and JSON however an editor or a spreadsheet saved them."""

import codecs
import csv
import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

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
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_NO_VALUE = re.compile(r"#N/A\b|#[A-Z/0]+[!?]|[+-]?(?i:nan|inf)\b")  # as programs write it
_SEPARATOR_HINT = re.compile(r'"?sep=')


class Row(NamedTuple):
    """The trimmed cells of a table's row, and its line in the file, from 1."""

    line: int
    cells: list[str]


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


def read_rows(path: Path) -> list[Row]:
    """The rows of a table split by tabs, semicolons, commas or spaces.

    Empty rows, `#` comments, a `sep=` line and empty cells at the end of a row are dropped.
    Below the first row a comment needs a space after its `#`, since a name or a spreadsheet's
    error may begin with one too. Titles and headers are kept: only the caller knows what a data
    row looks like.
    """
    lines = list(_without_comments(read_text(path).replace("\xa0", " ").split("\n")))
    delimiter = _delimiter([line for line in lines if line.strip()][:200])
    if delimiter is None:
        split = [(number, line.replace('"', " ").split()) for number, line in enumerate(lines, 1)]
    else:
        reader = csv.reader(
            io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True
        )
        try:
            split = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    for _, cells in split:
        while cells and not cells[-1]:
            cells.pop()
    return [Row(number, cells) for number, cells in split if cells]


def is_number(cell: str) -> bool:
    """Whether `to_number` can read a cell."""
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def to_number(cell: str, path: Path, line: int) -> float:
    """A finite number with a decimal point or a decimal comma."""
    value = float(cell.replace("\u2212", "-").replace(",", ".")) if is_number(cell) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}: line {line}: {cell[:40]!r} is not a finite number")
    return value


def read_numbers(path: Path, columns: int) -> list[list[float]]:
    """A table of `columns` numbers a row. Rows above the first of numbers are titles or headers."""
    # Some tables align their columns with runs of tabs, or mix tabs and spaces.
    rows = [Row(line, " ".join(cells).split()) for line, cells in read_rows(path)]
    first = next((at for at, row in enumerate(rows) if all(map(_is_value, row.cells))), None)
    if first is None:
        raise InputError(f"{path}: has no row of numbers")
    for line, cells in rows[first:]:
        if len(cells) != columns:
            raise InputError(f"{path}: line {line} has {len(cells)} values, not {columns}")
    return [[to_number(cell, path, line) for cell in cells] for line, cells in rows[first:]]


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_NO_VALUE.fullmatch(cell))


def _without_comments(lines: list[str]) -> Iterator[str]:
    """Comments become empty lines, so that the others keep their numbers."""
    begun = False
    for line in lines:
        bare = line.strip()
        marked = bare.startswith("#") and not _NO_VALUE.match(bare)
        if _SEPARATOR_HINT.match(bare) or (marked and not (begun and bare.lstrip("#")[:1].strip())):
            line = bare = ""
        begun = begun or bool(bare)
        yield line


def _delimiter(lines: list[str]) -> str | None:
    """The separator that most lines use; a title loses a tie. None means white space."""
    votes = Counter(map(_line_delimiter, reversed(lines)))
    return votes.most_common(1)[0][0] if votes else None


def _line_delimiter(line: str) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", line)
    for delimiter in ";\t|":
        if delimiter in bare.strip():
            return delimiter
    words = bare.split()
    if len(words) > 1 and all(is_number(word) and word[-1] != "," for word in words):
        return None  # spaces between numbers, which may have decimal commas
    return "," if "," in bare else None


def printable(name: object) -> str:
    """A name with any bytes that are not text, as a file's name may have, replaced."""
    return str(name).encode(errors="replace").decode()
