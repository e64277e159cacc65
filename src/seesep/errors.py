"""Failures and warnings whose message is meant for the user."""

import re
import warnings

# torch raises a plain RuntimeError for all but the first of these.
_OUT_OF_MEMORY = re.compile(
    "out of memory|can't allocate memory|not enough memory|STATUS_ALLOC_FAILED|bad_alloc"
)


class SeesepError(Exception):
    """The root of every failure that the command line reports in one line."""


class InputError(SeesepError):
    """A file or argument cannot be used. The message names it and the cause."""


class ConfigError(SeesepError):
    """A setting is unknown or impossible. The message names its key."""


class MissingCueError(SeesepError):
    """A method needs something that the scene lacks, such as a picture."""


class OutputError(SeesepError):
    """A result cannot be written."""


class SeesepWarning(UserWarning):
    """Work goes on, but the user should know."""


def warn(message: str) -> None:
    """Tell the user something without stopping."""
    warnings.warn(message, SeesepWarning, stacklevel=2)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether Python, torch or a GPU library has failed to get memory."""
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and bool(_OUT_OF_MEMORY.search(str(error)))
    )
