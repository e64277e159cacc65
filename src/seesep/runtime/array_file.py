"""A list of arrays that would fill the memory if the recording is long."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import numpy as np

from seesep.errors import OutputError

_IN_MEMORY_BYTES = 16 << 20


class ArrayFile:
    """Arrays of any shape and type, by number. Past 16 MB they live in a temporary file."""

    def __init__(self) -> None:
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._entries: list[tuple[int, tuple[int, ...], np.dtype]] = []
        self._end, self._lock = 0, threading.Lock()
        weakref.finalize(self, discard, self._store)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> np.ndarray:
        start, shape, dtype = self._entries[index]
        array = np.empty(shape, dtype)
        with self._lock:
            self._store.seek(start)
            self._store.readinto(array.reshape(-1).view(np.uint8).data)
        return array

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def append(self, array: np.ndarray) -> None:
        with self._lock:
            try:
                self._store.seek(self._end)
                self._store.write(array.tobytes())
                self._store.flush()
            except OSError as error:
                raise no_room(error) from None
            self._entries.append((self._end, array.shape, array.dtype))
            self._end += array.nbytes


def no_room(error: OSError) -> OutputError:
    """The message for a temporary file that cannot be written."""
    return OutputError(
        f"{tempfile.gettempdir()}: cannot hold working copies of the recording: "
        f"{error.strerror} (set TMPDIR to a folder with room)"
    )


def discard(store: IO[bytes]) -> None:
    """Close a temporary file. Closing tries again to write what a full disk refused."""
    with suppress(OSError):
        store.close()
