"""Reads one source's measured motion: CSV with a header, EEP descriptors, NumPy and MATLAB."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.io import loadmat

from seesep.errors import InputError, warn
from seesep.media.container import require_file
from seesep.media.motion_track import MotionTrack
from seesep.media.tables import Row, is_number, looks_like_data, read_rows, to_number
from seesep.media.text import is_clutter

_MAX_SIGNALS = 256
_MAX_VALUE = 1e12
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_MIN_COVERED_SHARE = 0.9
_FRAME_RATE = re.compile(r"framerate\s*=\s*([^\s;,]+(?:,\d+)?)", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|[^\d#]*(/| per ).+|m?s(ec\w*)?|milli\w*|"
    r"deg\w*|rad\w*|[cm]?m|px|pixels?|hz|[°xyz-]|",
    re.IGNORECASE,
)
_HEADER_WITHIN = 200  # rows
_ROLES = (  # the first pattern that a lower-case name matches says what it holds
    ("velocity", r"(?<![a-z])(bow)?vel|velocit|speed|cluster"),
    ("inclination", r"incl|angle"),
    ("rate", r"^(fps|fs|sr|(frame|sample|sampling)?[ _]?rate)(?![a-z])"),
    ("time", r"^(t|ms|secs?|seconds?|time(s|stamps?)?)(?![a-z])"),
)

Signals = dict[str, np.ndarray]


def read_motion(path: Path | str, *, duration_s: float | None = None) -> MotionTrack:
    """The motion in a file, on the clock of the recording that it belongs to.

    Columns and variables are known by name: `time` (in seconds, or `time_ms`) or a scalar `fps`,
    any number with `velocity`, `speed` or `cluster` in their name, and `inclination`. A bare array
    holds velocities, with time along its longer axis. An EEP velocity descriptor brings along the
    inclination descriptor that lies beside it.

    Args:
        path: A `.npy`, `.npz` or `.mat` file, or else text.
        duration_s: The length of the whole recording, over which a file with no clock is spread.
    """
    path = Path(path)
    require_file(path)
    binary = path.suffix.lower() in (".npy", ".npz", ".mat")
    track = _track(path, _read_arrays(path) if binary else _read_text(path))
    if track.times_s is None and duration_s is not None:
        frames = track.velocity.shape[-1]
        return replace(track, times_s=(torch.arange(frames).double() + 0.5) * duration_s / frames)
    return track


def motion_excerpt(
    track: MotionTrack, start_s: float, duration_s: float, name: object
) -> MotionTrack:
    """A track on a clock that starts at `start_s`. It must cover that part; `name` is its file."""
    if track.times_s is None:
        if start_s > 0:
            raise InputError(f"{name}: has no clock, so it cannot be cut; add a time column")
        return track
    times_s = track.times_s - start_s
    step_s = float(times_s.diff().median()) if len(times_s) > 1 else duration_s
    first_s, last_s = float(times_s[0]) - step_s, float(times_s[-1]) + step_s
    if min(last_s, duration_s) - max(first_s, 0) < _MIN_COVERED_SHARE * duration_s:
        raise InputError(
            f"{name}: its motion runs from {track.times_s[0]:g} to {track.times_s[-1]:g} s, "
            f"but the sound from {start_s:g} to {start_s + duration_s:g} s; "
            "check its time column, or choose a part with --start and --duration"
        )
    first, last = torch.searchsorted(times_s, times_s.new_tensor([0, duration_s])).tolist()
    kept = slice(max(first - 1, 0), last + 1)
    inclination = None if track.inclination is None else track.inclination[kept]
    return MotionTrack(times_s[kept], track.velocity[:, kept], inclination)


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES if re.search(pattern, name.lower())), None)


def _read_text(path: Path) -> Signals:
    rows = read_rows(path)
    if not any(_FRAME_RATE.search(" ".join(row.cells[:8])) for row in rows[:4]):
        return _read_table(path, rows)
    if _role(path.stem) == "inclination":
        raise InputError(f"{path}: give the velocity descriptor; this one is then read beside it")
    rate_hz, velocity = _read_descriptor(path, rows)
    signals = {"time": np.arange(len(velocity)) / rate_hz, "velocity": velocity}
    if beside := _inclination_file(path):
        rate_hz, angles = _read_descriptor(beside, read_rows(beside))
        if abs(len(angles) / rate_hz - signals["time"][-1]) > 1:
            raise InputError(f"{beside}: is not as long as {path.name}")
        clock_s = np.arange(len(angles)) / rate_hz
        signals["inclination"] = np.interp(signals["time"], clock_s, _mended(beside, angles))
    return signals


def _inclination_file(velocity: Path) -> Path | None:
    """`vln1_bow_incl.csv` or the like, for `vln1_bow_vel.csv`."""
    player = re.match(r"(.*?)(bow[_ -]?)?(vel(ocity)?|speed)(?![a-z])(.*)", velocity.name.lower())
    if player is None:
        return None
    pattern = rf"{re.escape(player[1])}(bow[_ -]?)?incl[a-z]*{re.escape(player[5])}"
    beside = (path for path in sorted(velocity.parent.iterdir()) if not is_clutter(path))
    return next((path for path in beside if re.fullmatch(pattern, path.name.lower())), None)


def _read_descriptor(path: Path, rows: list[Row]) -> tuple[float, np.ndarray]:
    for at, (line, cells) in enumerate(rows):
        if stated := _FRAME_RATE.search(" ".join(cells)):
            rate_hz = to_number(stated[1], path, line)
            values = [_number(cell, path, row.line) for row in rows[at + 1 :] for cell in row.cells]
            if rate_hz <= 0 or not values:
                raise InputError(f"{path}: needs a framerate above 0 and then a line of values")
            if len(values) > len(rows) - at - 1 > 1:
                raise InputError(f"{path}: a descriptor has one line of values, not a table")
            return rate_hz, np.array(values)
    raise InputError(f"{path}: has no header with framerate=")


def _read_table(path: Path, rows: list[Row]) -> Signals:
    names, data = _header_and_data(path, rows)
    used = [at for at, name in enumerate(names) if _role(name)]
    units: list[str] = []
    while data and all(_is_unit(_cell(data[0].cells, at)) for at in used):
        if any(map(is_number, data[0].cells)):
            break
        units = data.pop(0).cells
    if not any(is_number(cell) for row in data for cell in row.cells):
        raise InputError(f"{path}: has no row of numbers")
    for line, cells in data:
        if len(cells) > len(names):
            raise InputError(
                f"{path}: line {line} has {len(cells)} values under {len(names)} names"
            )
    columns = {
        f"{names[at]} {_cell(units, at)} (column {at + 1})": np.array(
            [_number(_cell(cells, at), path, line) for line, cells in data]
        )
        for at in used
    }
    filled = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    return filled if "velocity" in map(_role, filled) else columns


def _header_and_data(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Titles and a recorder's settings may stand above the header, and it may be repeated."""
    named = [row.cells for row in rows[:_HEADER_WITHIN] if "velocity" in map(_role, row.cells)]
    if names := max(reversed(named), key=_header_likeness, default=None):
        first = next(at for at, row in enumerate(rows) if row.cells == names)
        return names, [row for row in rows[first:] if row.cells != names]
    start = next((at for at, row in enumerate(rows) if _is_data(row.cells)), None)
    if start is None:
        raise InputError(f"{path}: has no row of numbers")
    header = rows[start - 1].cells if start else None
    if all(len(row.cells) == 1 for row in rows[start:]) and not (header and _role(header[0])):
        return ["velocity"], rows[start:]
    found = f"its header is {', '.join(header)[:80]}" if header else "it has no header"
    raise InputError(f"{path}: no column is named velocity or speed; {found}")


def _header_likeness(cells: list[str]) -> tuple[bool, int]:
    """A title has one cell, and a line of settings has numbers."""
    names_only = len(cells) > 1 and not any(map(is_number, cells))
    return names_only, sum(map(bool, map(_role, cells)))


def _is_data(cells: list[str]) -> bool:
    return looks_like_data(cells) or all(cell.lower() in _MISSING for cell in cells)


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) and (not cell or cell.lower() not in _MISSING)


def _number(cell: str, path: Path, line: int) -> float:
    return np.nan if cell.lower() in _MISSING else to_number(cell, path, line)


def _read_arrays(path: Path) -> Signals:
    try:
        stored = _stored_arrays(path)
    except NotImplementedError:
        raise InputError(f"{path}: is a MATLAB 7.3 file; save it with the option -v7") from None
    except Exception as error:  # both readers pass on whatever their parsers raise
        raise InputError(f"{path}: is not a {path.suffix} file of plain numbers: {error}") from None
    arrays = {name: np.asarray(value) for name, value in stored.items() if name[:2] != "__"}
    arrays = {name: np.squeeze(item) for name, item in arrays.items() if item.dtype.kind in "iuf"}
    if "velocity" in map(_role, arrays):
        return arrays
    unnamed = [name for name, item in arrays.items() if _role(name) is None and item.ndim > 0]
    if len(unnamed) != 1:
        raise InputError(
            f"{path}: needs one array of numbers, or one named velocity; "
            f"it has {', '.join(arrays)[:80] or 'none'}"
        )
    return arrays | {"velocity": arrays[unnamed[0]]}


def _stored_arrays(path: Path) -> Mapping[str, Any]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".mat":
            flat: dict[str, Any] = {}
            for name, value in loadmat(file, simplify_cells=True).items():
                flat |= value if isinstance(value, dict) else {name: value}
            return {name: value for name, value in flat.items() if not isinstance(value, list)}
        stored = np.load(file, allow_pickle=False)
        if not isinstance(stored, np.ndarray):
            return dict(stored)
        return {name: stored[name] for name in stored.dtype.names or ()} or {"array": stored}


def _track(path: Path, signals: Signals) -> MotionTrack:
    named: dict[str | None, Signals] = {}
    for name, values in signals.items():
        named.setdefault(_role(name), {})[name] = values.astype(np.float64)
    for role in ("time", "rate", "inclination"):
        if len(named.get(role, ())) > 1:
            raise InputError(f"{path}: {' and '.join(named[role])} could each be the {role}")
    single = [values for role in ("time", "inclination") for values in named.get(role, {}).values()]
    if any(values.ndim > 1 for values in single):
        raise InputError(f"{path}: time and inclination must each have one value a frame")
    frames = single[0].size if single else None
    rows = [
        row for name, item in named["velocity"].items() for row in _rows(path, name, item, frames)
    ]
    if len(lengths := {values.size for values in (*rows, *single)}) > 1:
        raise InputError(f"{path}: its signals differ in length: {sorted(lengths)} frames")
    velocity = torch.tensor(np.stack([_mended(path, row) for row in rows])).float()
    angles = [
        torch.tensor(_mended(path, row)).float() for row in named.get("inclination", {}).values()
    ]
    return MotionTrack(_clock(path, named, len(rows[0])), velocity, angles[0] if angles else None)


def _rows(path: Path, name: str, values: np.ndarray, frames: int | None) -> np.ndarray:
    """`(signals, frames)`, whichever way round the array was saved."""
    if values.ndim > 2 or values.size == 0 or min(np.atleast_2d(values).shape) > _MAX_SIGNALS:
        raise InputError(f"{path}: {name} has the shape {values.shape}, not signals by frames")
    values = np.atleast_2d(values)
    return values if values.shape[1] == (frames or max(values.shape)) else values.T


def _mended(path: Path, values: np.ndarray) -> np.ndarray:
    """Bridge the frames in which a marker was lost."""
    values = np.atleast_1d(values)
    known = np.abs(values) < _MAX_VALUE
    if not known.any():
        raise InputError(f"{path}: a velocity or inclination is empty from start to end")
    if not known.all():
        warn(f"{path}: {(~known).sum()} of {len(values)} values are missing, and were interpolated")
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def _clock(path: Path, named: dict[str | None, Signals], frames: int) -> torch.Tensor | None:
    for name, times in named.get("time", {}).items():
        times = np.atleast_1d(times)
        wrong = ~np.isfinite(times) | np.append(False, np.diff(times) <= 0)
        if wrong.any():
            at = int(wrong.argmax())
            raise InputError(
                f"{path}: times must rise, but that of frame {at + 1} is {times[at]:g}"
            )
        in_ms = re.search(r"(?<![a-z])(ms|msec|millis)", name.lower())
        return torch.tensor(times / 1000 if in_ms else times)
    for name, rate_hz in named.get("rate", {}).items():
        if not (rate_hz.size and 0 < rate_hz.flat[0] < _MAX_VALUE):
            raise InputError(f"{path}: {name} must be a number of frames a second, above 0")
        return torch.arange(frames).double() / float(rate_hz.flat[0])
    return None
