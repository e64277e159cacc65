"""Shows seesep's log as plain lines. A program that imports seesep sets up `logging` itself."""

import io
import logging
import sys

from rich.console import Console, RenderableType

PROGRESS = logging.getLogger("seesep.progress")
_ROOT = logging.getLogger("seesep")
_TABLE_WIDTH = 120


class _Lines(logging.Handler):
    """Progress goes to standard error. The streams are looked up late, as bars replace them."""

    def emit(self, record: logging.LogRecord) -> None:
        stream = sys.stderr if record.name == PROGRESS.name else sys.stdout
        stream.write(self.format(record) + "\n")
        stream.flush()


_LINES = _Lines()


def show_log(enabled: bool = True) -> None:
    """Turn the lines on or off for this process."""
    (_ROOT.addHandler if enabled else _ROOT.removeHandler)(_LINES)
    _ROOT.setLevel(logging.INFO if enabled else logging.NOTSET)
    _ROOT.propagate = not enabled


def is_log_shown() -> bool:
    """Whether `show_log` is on."""
    return _LINES in _ROOT.handlers


def laid_out(*parts: RenderableType) -> str:
    """Tables and sentences, one under the other, as the text of one message."""
    styled = is_log_shown() and sys.stdout.isatty()
    text = io.StringIO()
    console = Console(
        file=text, width=_TABLE_WIDTH, markup=False, highlight=False, force_terminal=styled
    )
    for part in parts:
        console.print(part)
    return text.getvalue().removesuffix("\n")
