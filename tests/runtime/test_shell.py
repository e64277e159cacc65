import shutil
import subprocess
from pathlib import PureWindowsPath

import pytest

from seesep.runtime import shell

TEXTS = [
    "plain",
    "My Videos (2024)",
    "it's",
    "música",
    "a&b|c^d",
    "$HOME `id`",
    'a"b',
    "a\\",
    "hi!",
]


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
@pytest.mark.parametrize("text", TEXTS)
def test_a_posix_shell_passes_a_word_on_as_it_is(text):
    command = f"printf %s {shell.shell_word(text)}"
    assert subprocess.check_output(["sh", "-c", command], text=True) == text


@pytest.mark.parametrize("on_windows", [False, True])
@pytest.mark.parametrize("text", ["My Videos (2024)", "it's", "a&b", "--set=a=[1,2]"])
def test_usual_names_get_the_double_quotes_that_every_shell_knows(monkeypatch, on_windows, text):
    monkeypatch.setattr(shell, "_ON_WINDOWS", on_windows)
    assert shell.shell_word(text) == f'"{text}"'


@pytest.mark.parametrize(
    ("text", "word"),
    [("hi!", '"hi!"'), ("--motion=C:\\a b\\", '"--motion=C:\\a b\\\\"'), ("it's $5", "'it''s $5'")],
)
def test_words_on_windows(monkeypatch, text, word):
    monkeypatch.setattr(shell, "_ON_WINDOWS", True)
    assert shell.shell_word(text) == word


def test_a_windows_path_has_no_backslash_and_a_dash_is_no_flag():
    assert shell.path_word(PureWindowsPath("C:\\My Videos\\a.mp4")) == '"C:/My Videos/a.mp4"'
    assert shell.path_word(PureWindowsPath("-a.mp4")) == "./-a.mp4"
