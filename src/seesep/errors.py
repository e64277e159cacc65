"""Failures and warnings whose message is meant for the user."""

import warnings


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
