"""How the command's own process manages memory. The Python interface changes none of this."""

import atexit
import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_OBJECTS_PER_COLLECTION = 50_000


def collect_garbage_seldom() -> None:
    """The imports make many objects that live to the end, and each collection visits them all."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """By default glibc gives each large tensor new pages, which takes a fifth of a separation."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it allows
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or each thread keeps what it has freed to itself
