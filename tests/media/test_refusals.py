import os
import socket
from pathlib import Path

import numpy as np
import pytest
import soundfile

from seesep.errors import InputError
from seesep.media import limits, open_recording, read_audio


def test_each_bad_file_gets_its_name_and_cause(studio):
    folder = studio.folder
    studio.film("mute.mp4", sound=None)
    studio.cut(studio.film("cut.mp4", sound="aac"), 0.5)
    (folder / "empty.mp4").touch()
    (folder / "folder.mp4").mkdir()
    for name in ("page.mp4", "page.wav"):
        (folder / name).write_text("<html>Video unavailable</html>")
    soundfile.write(folder / "hollow.wav", np.zeros(0), 8000)
    causes = {
        "mute.mp4": "has no sound track",
        "cut.mp4": "cut short",
        "empty.mp4": "is empty",
        "folder.mp4": "is a folder",
        "page.mp4": "not a video or sound file",
        "page.wav": "not a video or sound file",
        "hollow.wav": "has no sound",
        "absent.mp4": "no such file",
        "x" * 300: "too long",
    }
    if hasattr(os, "mkfifo"):
        os.mkfifo(folder / "pipe.mp4")
        causes["pipe.mp4"] = "not a regular file"
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            open_recording(folder / name)


@pytest.mark.parametrize(
    ("start_s", "duration_s", "cause"),
    [
        (5, None, "no sound after 5 s"),
        (-1, None, "start must be"),
        (float("nan"), None, "start must be"),
        (0, 0, "duration above 0"),
        (0, float("inf"), "duration above 0"),
    ],
)
def test_an_impossible_excerpt(studio, start_s, duration_s, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(studio.film("a.mkv", seconds=0.2), start_s=start_s, duration_s=duration_s)


@pytest.mark.parametrize(
    ("rate_hz", "channels", "cause"),
    [(2000, 1, "2000 Hz is outside"), (768_000, 1, "768000 Hz is outside"), (8000, 17, "17 chan")],
)
def test_limits_on_sound(tmp_path, rate_hz, channels, cause):
    soundfile.write(tmp_path / "a.wav", np.zeros((10, channels)), rate_hz)
    with pytest.raises(InputError, match=cause):
        read_audio(tmp_path / "a.wav")


def test_the_limit_on_size(studio):
    path = studio.film("wide.mkv", "ffv1", size=(limits.MAX_SIDE_PX + 8, 16), numbers=[0])
    with pytest.raises(InputError, match="8200 x 16; the limit is 8192"):
        open_recording(path)


def test_a_long_file_is_refused_unread_and_an_excerpt_of_it_is_not(studio):
    path = studio.film("day.mkv", numbers=[0, 1, 25 * (limits.MAX_DURATION_S + 60)])
    with pytest.raises(InputError, match="lasts over 6 hours"):
        open_recording(path)
    assert read_audio(path, duration_s=1).duration_s == 1


def test_the_limit_on_length_holds_where_none_is_declared(studio, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DURATION_S", 1)
    with pytest.raises(InputError, match="lasts over"):
        read_audio(studio.film("live.mkv", muxing={"live": "1"}))


@pytest.fixture
def address():
    """A listener of our own, which nothing may call."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_name_that_looks_like_a_url_is_only_a_name(studio, address, monkeypatch):
    monkeypatch.chdir(studio.folder)
    studio.film("other.mkv", seconds=0.4)
    for name in (f"http://{address}/a.mkv", f"tcp://{address}"):
        with pytest.raises(InputError, match="only local files"):
            open_recording(Path(name))
    for name in (f"http:/{address}/a.mkv", "concat:other.mkv", "file:other.mkv", "-"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        studio.film("made.mkv", seconds=0.2).rename(name)
        assert open_recording(Path(name)).audio.duration_s == 0.2


@pytest.mark.parametrize("name", ["list.m3u8", "list.ffconcat", "list.mp4"])
def test_a_playlist_opens_nothing_else(studio, address, name):
    studio.film("other.ts", sound="aac", seconds=0.4)
    for target in (f"http://{address}/a.ts", "other.ts"):
        for text in (
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{target}\n#EXT-X-ENDLIST\n",
            f"ffconcat version 1.0\nfile {target}\n",
        ):
            (studio.folder / name).write_text(text)
            with pytest.raises(InputError, match="a playlist"):
                open_recording(studio.folder / name)
