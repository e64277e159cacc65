"""A folder gets a whole result or stays as it was."""

import errno
import json
import os
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

from seesep.errors import OutputError
from seesep.export.folder import output_folder
from seesep.media import Audio, copy_video, open_video, write_video, write_wav
from seesep.runtime.atomic import write_json

EARLIER = {
    "source_1.wav": "old",
    "source_2.wav": "old",
    "result.json": "old",
    "report_files/rest.jpg": "old",
    "notes.txt": "mine",
}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def write_new(folder, **options):
    with output_folder(folder, **options) as staging:
        for name in ("source_1.wav", "result.json"):
            (staging / name).write_text("new")


@pytest.fixture
def used(tmp_path):
    (tmp_path / "out" / "report_files").mkdir(parents=True)
    for name, text in EARLIER.items():
        (tmp_path / "out" / name).write_text(text)
    return tmp_path / "out"


@contextmanager
def room_for(size_bytes):
    """The system refuses longer files, as a full disk does."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_result_is_replaced_only_on_request_and_then_wholly(used):
    with pytest.raises(OutputError, match=r"already holds a result.*--overwrite"):
        write_new(used)
    assert contents(used) == EARLIER
    (used / ".seesep-partial" / "new").mkdir(parents=True)  # as a killed process leaves it
    (used / ".seesep-partial" / "new" / "source_9.wav").write_text("stale")
    write_new(used, overwrite=True)
    assert contents(used) == {"source_1.wav": "new", "result.json": "new", "notes.txt": "mine"}


def test_an_input_is_never_replaced(used):
    with pytest.raises(OutputError, match=r"source_2\.wav: is an input"):
        write_new(used, overwrite=True, inputs=[used / "source_2.wav"])
    assert contents(used) == EARLIER


def test_a_folder_in_use_is_refused_and_its_user_undisturbed(tmp_path):
    with output_folder(tmp_path / "out") as staging:
        (staging / "rest.wav").write_text("first")
        for _ in range(2):
            with pytest.raises(OutputError, match="in use by another"):
                write_new(tmp_path / "out", overwrite=True)
    assert contents(tmp_path / "out") == {"rest.wav": "first"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("notes.txt", "is a file, not a folder"),
        ("notes.txt/deeper", "cannot be written: Not a directory"),
        ("x" * 300, "cannot be written: File name too long"),
    ],
    ids=["file", "under a file", "long name"],
)
def test_a_place_that_cannot_be_a_folder(used, name, cause):
    with pytest.raises(OutputError, match=f"{name}: {cause}"):
        write_new(used / name)
    assert contents(used) == EARLIER


def test_a_read_only_folder(tmp_path, monkeypatch):
    def refuse(path, *_, **__):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)  # file modes do not bind root
        with pytest.raises(OutputError, match="cannot be written: Permission denied"):
            write_new(tmp_path)


@pytest.mark.parametrize("name", ["rest.wav", "source_1.mp4", "copy.mp4", "a.webm", "result.json"])
@pytest.mark.parametrize("room_bytes", [0, 1000])
def test_a_full_disk_names_the_file_and_keeps_the_old_result(used, separation_of, name, room_bytes):
    scene, plain = separation_of(rate_hz=16_000).scene, used.parent / "plain.mp4"
    write_video(plain, scene.video.frames(), None, fps=25)
    with (
        pytest.raises(OutputError) as refusal,
        output_folder(used, overwrite=True) as staging,
        room_for(room_bytes),
    ):
        if name == "rest.wav":
            write_wav(staging / name, scene.audio)
        elif name == "copy.mp4":
            copy_video(staging / name, open_video(plain), scene.audio)
        elif name == "result.json":
            write_json(staging / name, list(range(1000)))
        else:
            write_video(staging / name, scene.video.frames(), scene.audio, fps=25)
    assert str(refusal.value).startswith(f"{used / name}: cannot be written: ")
    assert contents(used) == EARLIER


def test_a_full_temporary_folder_says_what_to_set():
    with pytest.raises(OutputError, match="set TMPDIR"), room_for(1000):
        Audio(8000, 1).write(1 << 24, torch.ones(1, 10))


def test_ctrl_c_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), output_folder(tmp_path / "a" / "b") as staging:
        (staging / "source_1.wav").write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("step", range(6))
@pytest.mark.parametrize("after", [False, True])
def test_ctrl_c_at_any_move_brings_the_old_result_back(used, monkeypatch, step, after):
    replace, moves = Path.replace, []

    def interrupted(source, target):
        moves.append(source)
        if len(moves) != step + 1 or after:
            replace(source, target)
        if len(moves) == step + 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_new(used, overwrite=True)
    assert contents(used) == EARLIER


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_json(tmp_path / "scores.json", [1])
    with pytest.raises(ValueError, match="JSON compliant"):
        write_json(tmp_path / "scores.json", [float("nan")])
    assert {name: json.loads(text) for name, text in contents(tmp_path).items()} == {
        "scores.json": [1]
    }
