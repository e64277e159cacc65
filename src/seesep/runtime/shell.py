"""Commands that a user can copy into a POSIX shell, PowerShell or cmd."""

import os
import re
import shlex
from pathlib import PurePath

_PLAIN = re.compile(r"[\w+=:./-]+", re.ASCII)
# Some shell gives these a meaning even in double quotes. PowerShell takes curly quotes for quotes.
_SPECIAL = re.compile('[$`"!\\\\\u201c-\u201e]')
_EXPANDED_BY_POWERSHELL = re.compile('[$`"\u201c-\u201e]')
_ON_WINDOWS = os.name == "nt"


def shell_word(text: str) -> str:
    """`text` as one argument. cmd has no single quotes, so double ones are used where they do."""
    if _PLAIN.fullmatch(text):
        return text
    if not _ON_WINDOWS:
        return shlex.quote(text) if _SPECIAL.search(text) else f'"{text}"'
    if _EXPANDED_BY_POWERSHELL.search(text):  # no form serves both, and it is the default shell
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", text) + "'"
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", text) + '"'


def path_word(path: PurePath, key: str = "") -> str:
    """A path as an argument that does not pass for a flag, or as the value of the setting `key`."""
    name = path.as_posix().encode(errors="replace").decode()
    return shell_word(f"{key}={name}" if key else f"./{name}" if name.startswith("-") else name)
