"""The learned distributions of the multi-pitch model, and their storage as plain arrays."""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from seesep.errors import InputError
from seesep.pitch.scale import HARMONICS, MIDI_ROWS
from seesep.runtime.atomic import atomic_path

SHIPPED_PATH = Path(__file__).with_name("tables.npz")
LEVELS_DB = 80  # rows of the amplitude table: 1 to 80 dB
_LOG_STEP = 0.05  # amplitude probabilities are stored as bytes, in steps of 5%


@dataclass(frozen=True, eq=False)
class PitchTables:
    """What Duan, Pardo and Zhang (2010) learn from notes and chords of known pitch.

    Attributes:
        spurious_share: Share of peaks that belong to no harmonic, ``()``.
        spurious_mean: Mean (dB, MIDI) of those peaks, ``(2,)``.
        spurious_covariance: Their covariance, ``(2, 2)``.
        mistuning: Weights, means and standard deviations of the Gaussian mixture over a peak's
            distance from its harmonic, in semitones, ``(3, components)``.
        amplitude: Probability of a peak's level given its frequency and harmonic number,
            ``(LEVELS_DB, MIDI_ROWS, HARMONICS)``.
        detection: Probability that a harmonic shows as a peak, ``(MIDI_ROWS, HARMONICS)``.
        harmonic_share: Share of the other peaks that has each harmonic number, ``(HARMONICS,)``.
            This one is ours.
    """

    spurious_share: NDArray[np.float64]
    spurious_mean: NDArray[np.float64]
    spurious_covariance: NDArray[np.float64]
    mistuning: NDArray[np.float64]
    amplitude: NDArray[np.float64]
    detection: NDArray[np.float64]
    harmonic_share: NDArray[np.float64]

    def __post_init__(self) -> None:
        wanted = {
            "spurious_share": (),
            "spurious_mean": (2,),
            "spurious_covariance": (2, 2),
            "mistuning": (3, self.mistuning.size // 3),
            "amplitude": (LEVELS_DB, MIDI_ROWS, HARMONICS),
            "detection": (MIDI_ROWS, HARMONICS),
            "harmonic_share": (HARMONICS,),
        }
        for name, table in vars(self).items():
            if table.shape != wanted[name] or not np.isfinite(table).all():
                raise ValueError(f"{name} must be finite, with the shape {wanted[name]}")

    def save(self, path: Path) -> None:
        """Write the tables as an `.npz` file."""
        steps = np.round(-np.log(self.amplitude) / _LOG_STEP).astype(np.uint8)
        arrays: dict[str, Any] = asdict(self) | {"amplitude": steps}
        with atomic_path(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, **arrays)  # given a name, NumPy would add a suffix


@cache
def shipped_tables(window_samples: int = 4096) -> PitchTables:
    """The tables that come with the package: for the paper's window, or for a longer one."""
    return load_tables(
        SHIPPED_PATH.with_stem("tables_2048") if window_samples <= 2048 else SHIPPED_PATH
    )


def load_tables(path: Path) -> PitchTables:
    """Read what `PitchTables.save` wrote."""
    try:
        with np.load(path) as arrays:
            return PitchTables(**{**arrays, "amplitude": np.exp(-_LOG_STEP * arrays["amplitude"])})
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, BadZipFile):
        raise InputError(f"{path}: not a file of pitch tables") from None
