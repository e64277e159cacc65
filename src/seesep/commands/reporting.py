"""Turns failures, warnings and interruptions into plain lines on standard error."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from seesep.errors import SeesepError, SeesepWarning, is_out_of_memory
from seesep.runtime.progress import show_progress


@contextmanager
def reported() -> Iterator[None]:
    """Run a command under progress bars. `SEESEP_DEBUG=1` lets tracebacks through."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, _interrupt) if on_main_thread else None
    if hasattr(sys.stdout, "reconfigure"):  # a file's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    show_progress()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_once(warnings.showwarning)
            yield
    except (Exception, KeyboardInterrupt) as error:
        foreseen = isinstance(error, SeesepError | OSError | KeyboardInterrupt)
        if os.environ.get("SEESEP_DEBUG") or not (foreseen or is_out_of_memory(error)):
            raise
        print(
            f"seesep: {'' if isinstance(error, KeyboardInterrupt) else 'error: '}{describe(error)}",
            file=sys.stderr,
        )
        sys.exit(130 if isinstance(error, KeyboardInterrupt) else 1)
    finally:
        show_progress(False)
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)


def describe(error: BaseException) -> str:
    """A failure in one line."""
    if isinstance(error, KeyboardInterrupt):
        return "; ".join(["interrupted", *map(str, error.args)])
    if is_out_of_memory(error):
        on_gpu = re.search("CUDA|CUBLAS|CUDNN|MPS", str(error))
        remedy = " on the GPU; use the CPU (--device cpu, or device=cpu for evaluate)"
        return "out of memory" + (remedy if on_gpu else "")
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _show_once(show_others: Any) -> Any:
    shown = set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> None:
        if not issubclass(category, SeesepWarning):
            show_others(message, category, *place, **options)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"seesep: warning: {message}", file=sys.stderr)

    return show
