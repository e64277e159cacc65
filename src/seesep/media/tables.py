"""Reads tables however a spreadsheet, a recorder or a person saved them."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from seesep.errors import InputError, warn
from seesep.media.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_NO_VALUE = re.compile(
    r"#N/A\b|#[A-Z/0]+[!?]|[+-]?(?i:nan|inf|n/?a|null)\b"
)  # as programs write it
_GROUPED = {  # numbers with a thousands separator, by their decimal mark
    ".": re.compile(r"[+\u2212-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+\u2212-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.:])\d\d?\1\d{1,4}.*")
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(total[es]?|sum(a|m[ae])?|somm[ae]|gesamt\w*|average|avg|mean|mittelwert)"
    r"\b[ :.]*(\(.*\))?|合计|合計",
    re.IGNORECASE,
)
_FEWEST_ADDED = 4  # with fewer values above it, a last row can be their sum by chance
_SEPARATOR_HINT = re.compile(r'"?sep=')


class Row(NamedTuple):
    """The trimmed cells of a table's row, and its line in the file, from 1."""

    line: int
    cells: list[str]


def read_rows(path: Path) -> list[Row]:
    """The rows of a table split by tabs, semicolons, commas or spaces.

    Empty rows, `#` comments, a `sep=` line and empty cells at the end of a row are dropped.
    Below the first row a comment needs a space after its `#`, since a name or a spreadsheet's
    error may begin with one too. Titles and headers are kept: only the caller knows what a data
    row looks like. Last rows labelled as totals are dropped, with a warning, and numbers lose
    their thousands separators.
    """
    return _cleaned(_split(path), path)


def _split(path: Path) -> list[Row]:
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


def _cleaned(rows: list[Row], path: Path) -> list[Row]:
    _settle_separators(rows)
    while len(rows) > 1 and _is_labelled_total(rows[-1].cells):
        warn(f"{path}: line {rows.pop().line} holds totals, and is left out")
    if sums := _sums_in_last_row(rows):
        fault = f"{path}: line {rows[-1].line} is the sum of the lines above it"
        if len(sums) > 1 or sums[0]:
            raise InputError(f"{fault}; delete that line")
        warn(f"{fault}; delete that line if it is a total")  # signed values do this by chance
    return rows


def _settle_separators(rows: list[Row]) -> None:
    """Read numbers such as 1,250 by the decimal mark of their column, or else of the table.

    Where neither shows it, a point is a decimal point, and `to_number` refuses a comma.
    """
    marks: dict[int, set[str]] = {}
    # A recorder's settings above the header may be written in another way than the table.
    headers = [at for at, row in enumerate(rows[:-1]) if _is_header(row.cells, rows[-1].cells)]
    for _, cells in rows[headers[-1] if headers else 0 :]:
        for at, cell in enumerate(cells):
            if mark := _decimal_mark(cell):
                marks.setdefault(at, set()).add(mark)
    everywhere = set[str]().union(*marks.values())
    for _, cells in rows:
        for at, cell in enumerate(cells):
            if any(pattern.fullmatch(cell) for pattern in _GROUPED.values()):
                known = {own} if (own := _decimal_mark(cell)) else marks.get(at, everywhere)
                if known == {"."}:
                    cells[at] = cell.replace(",", "")
                elif known == {","}:
                    cells[at] = cell.replace(".", "").replace(",", ".")


def _is_header(cells: list[str], last: list[str]) -> bool:
    return len(cells) >= len(last) and not any(re.match(r"\W*\d", cell) for cell in cells)


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that a number shows beyond doubt, if it does."""
    if _EITHER_WAY.fullmatch(cell):
        return None
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(cell):
            return mark
    return next((mark for mark in ".," if mark in cell), None) if is_number(cell) else None


def _is_labelled_total(cells: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(next(filter(None, cells))))


def _sums_in_last_row(rows: list[Row]) -> list[bool]:
    """If each number of the last row is its column's sum, whether each is the largest there."""

    def value(cell: str) -> float:
        return float(cell.replace("\u2212", "-").replace(",", ".")) if is_number(cell) else 0.0

    last = (
        {at: value(cell) for at, cell in enumerate(rows[-1].cells) if value(cell)} if rows else {}
    )
    largest = []
    for at, total in last.items():
        added = [one for _, cells in rows[:-1] if (one := value("".join(cells[at : at + 1])))]
        if len(added) < _FEWEST_ADDED or not math.isclose(sum(added), total, rel_tol=1e-5):
            return []
        largest.append(abs(total) > max(map(abs, added)))
    return largest


def looks_like_data(cells: Sequence[str]) -> bool:
    """Whether a row above the first good one is a row of numbers with a fault, and no title."""

    def is_mostly_digits(cell: str) -> bool:
        digits = len(re.findall(r"\d|[.,](?=\d)", cell))
        return 2 * digits >= len(cell) > 0 and not _DATE_OR_TIME.fullmatch(cell)

    numeric = [_is_value(cell) or is_mostly_digits(cell) for cell in cells]
    return numeric[0] or 2 * sum(numeric) > len(numeric)


def is_number(cell: str) -> bool:
    """Whether `to_number` can read a cell."""
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def to_number(cell: str, path: Path, line: int) -> float:
    """A finite number with a decimal point or a decimal comma."""
    if "," in cell and _EITHER_WAY.fullmatch(cell):
        raise InputError(
            f"{path}: line {line}: {cell!r} may be {cell.replace(',', '')} or "
            f"{cell.replace(',', '.')}; save it with decimal points and no thousands separator"
        )
    value = float(cell.replace("\u2212", "-").replace(",", ".")) if is_number(cell) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}: line {line}: {cell[:40]!r} is not a finite number")
    return value


def read_numbers(path: Path, columns: int) -> list[list[float]]:
    """A table of `columns` numbers a row. Rows above the first of numbers are titles or headers."""
    # Some tables align their columns with runs of tabs, or mix tabs and spaces.
    rows = _cleaned([Row(line, " ".join(cells).split()) for line, cells in _split(path)], path)
    first = next((at for at, row in enumerate(rows) if all(map(_is_value, row.cells))), None)
    if first is None:
        raise InputError(f"{path}: has no row of numbers")
    while (
        first and len(rows[first - 1].cells) >= columns and looks_like_data(rows[first - 1].cells)
    ):
        first -= 1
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
