"""Progress bars on standard error. They stay off until a command turns them on."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from seesep.runtime.log import PROGRESS, show_log

T = TypeVar("T")

_LOG_EVERY_S = 15.0
_enabled = False
_busy = False


def show_progress(enabled: bool = True) -> None:
    """Turn the bars of `track`, and the lines of the log, on or off for this process."""
    show_log(enabled)
    global _enabled
    _enabled = enabled


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items` under a bar, or an occasional line in a log. Only the outermost loop shows."""
    global _busy
    if _busy or not _enabled:
        yield from items
        return
    if total is None and hasattr(items, "__len__"):
        total = len(items)  # type: ignore[arg-type]
    _busy = True
    try:
        if sys.stderr.isatty():
            with Progress(console=Console(stderr=True), transient=True) as bar:
                yield from bar.track(items, total, description=escape(label))
        else:
            yield from _logged(items, label, total)
    finally:
        _busy = False


def _logged(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    reported_s = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - reported_s > _LOG_EVERY_S:
            reported_s = time.monotonic()
            PROGRESS.info("%s: %d of %s", label, done, total or "?")
        yield item
