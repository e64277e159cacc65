from pathlib import Path

import pytest
import torch

from seesep import api
from seesep.commands.batch import result_folders
from seesep.commands.main import main
from seesep.errors import InputError
from seesep.media import Audio, write_wav

QUICK = ["--method", "mixture", "--sources", "1"]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.wav", "live/b.wav", ".hidden.wav"):
        write_wav(Path("in", name), Audio.from_tensor(0.1 * torch.randn(800), 8000))
    Path("in/notes.txt").write_text("not a sound")


def results():
    return {path.parent.as_posix(): path.stat().st_ino for path in Path().rglob("result.json")}


def test_each_input_gets_a_folder_and_the_method_is_loaded_once(monkeypatch):
    loads, load = [], api.load_method
    monkeypatch.setattr(api, "load_method", lambda *a, **k: loads.append(a) or load(*a, **k))
    main(["separate", "in/a.wav", "in/live/b.wav", "in/a.wav", "-o", "out", *QUICK])
    assert set(results()) == {"out/a", "out/b"} and len(loads) == 1


def test_a_bad_file_stops_no_other_and_a_rerun_does_only_what_is_left(capsys):
    Path("in/0.mp4").write_text("broken")
    with pytest.raises(SystemExit, match="1"):
        main(["separate", "in", "-o", "in/out", *QUICK])
    assert "in/0.mp4: not a video" in (said := capsys.readouterr().err) and "1 of 3 inputs" in said
    done = results()
    assert set(done) == {"in/out/a", "in/out/live/b"}
    Path("in/0.mp4").write_bytes(Path("in/a.wav").read_bytes())
    main(["separate", "in", "-o", "in/out", *QUICK])
    assert capsys.readouterr().out.count("already done") == 2
    assert results().keys() - done.keys() == {"in/out/0"} and done.items() <= results().items()


@pytest.mark.parametrize("change", ["the file", "a flag"])
def test_a_result_of_something_else_is_neither_skipped_nor_replaced_unasked(capsys, change):
    words = ["separate", "in/live", "-o", "out", *QUICK]
    main(words)
    if change == "the file":
        Path("in/live/b.wav").write_bytes(Path("in/a.wav").read_bytes())
    else:
        words += ["--format", "flac"]
    before = Path("out/b/result.json").read_text()
    with pytest.raises(SystemExit):
        main(words)
    assert "add --overwrite" in capsys.readouterr().err
    main([*words, "--overwrite"])
    assert Path("out/b/result.json").read_text() != before


def test_names_that_would_clash_are_told_apart():
    given = [Path(name) for name in ("a.mp4", "A.wav", "x/take.mov", "y/take.mov", "c.1.mp4")]
    names = [folder.as_posix() for folder in result_folders(given, Path()).values()]
    assert names == ["a-mp4", "A-wav", "x/take-mov", "y/take-mov", "c.1"]


def test_a_folder_with_nothing_to_separate_is_refused():
    Path("empty").mkdir()
    with pytest.raises(InputError, match="empty: holds no video or sound file"):
        result_folders([Path("empty")], Path("out"))


def test_the_stems_of_a_result_are_no_inputs_but_their_neighbours_are():
    main(["separate", "in/a.wav", "-o", "in", *QUICK])
    Path("in/restaurant.mp4").touch()
    found = [path.name for path in result_folders([Path("in")], Path("out"))]
    assert found == ["a.wav", "b.wav", "restaurant.mp4"]
