import json
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import av
import pytest
import torch

from seesep.commands.main import main
from seesep.datasets import load_dataset
from seesep.datasets.base import SPLITS
from seesep.datasets.common import downloading
from seesep.datasets.music import read_list
from seesep.errors import InputError
from seesep.media import open_recording

LIST = "MUSIC_solo_videos.json"


def splits(dataset):
    return {solo.id: split for split in SPLITS for solo in dataset.solos(split)}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A stand-in for the web on loopback: its folder, the flags that lead to it, and its log."""
    folder, asked = tmp_path / "site", []
    folder.mkdir()

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        flags = ["--set", f"list_url={url}/*", "--set", f"video_url={url}/*.mp4"]
        yield folder, [*flags, "--root", str(tmp_path / "50% music"), "--workers", "1"], asked
        server.shutdown()


def test_download_copes_with_dashes_spaces_and_dead_ids(site, tmp_path, write_solo, capsys):
    pytest.importorskip("yt_dlp")
    (folder, flags, asked), root = site, tmp_path / "50% music"
    videos = {
        "flute violin": ["-dash_first", "dead_______"],
        "tuba": ["plain______", "junk_______"],
    }
    (folder / LIST).write_text(json.dumps({"version": 1.0, "videos": videos}))
    for name in ("-dash_first", "plain______"):
        write_solo(folder / f"{name}.mp4")
    (folder / "junk_______.mp4").write_bytes(bytes(999))

    main(["prepare", "music", "--download", *flags])
    kept = {path.relative_to(root / "videos").as_posix() for path in root.rglob("*.mp4")}
    assert kept == {"flute violin/-dash_first.mp4", "tuba/plain______.mp4"}
    dead, junk = (root / "unavailable.csv").read_text().splitlines()[1:]
    assert dead.startswith("dead_______,flute violin") and "404" in dead and "not a video" in junk
    (total,) = (line.split() for line in capsys.readouterr().out.splitlines() if " all  " in line)
    assert sum(map(int, total[1:4])) == 2 and total[4:] == ["2", "0", "2"]

    asked.clear()
    write_solo(folder / "dead_______.mp4")
    main(["prepare", "music", "--download", "--no-cache", *flags])
    assert set(asked) == {"/dead_______.mp4", "/junk_______.mp4"}
    assert "3 of 4 listed videos" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--size=small", "with --download"), ("--download", r"pip install 'seesep[download]'")],
)
def test_nothing_is_fetched_unasked_or_without_yt_dlp(site, monkeypatch, capsys, flag, message):
    monkeypatch.setitem(sys.modules, "yt_dlp", None)
    with pytest.raises(SystemExit):
        main(["prepare", "music", flag, *site[1]])
    assert message in capsys.readouterr().err and not site[2]


def test_a_fetched_page_that_is_no_list_is_not_kept(site, tmp_path, capsys):
    pytest.importorskip("yt_dlp")
    (site[0] / LIST).write_text("<html>Sign in</html>")
    with pytest.raises(SystemExit):
        main(["prepare", "music", "--download", *site[1]])
    assert f"/{LIST}: line 1 is not valid JSON" in capsys.readouterr().err
    assert not any((tmp_path / "50% music").iterdir())


def test_a_bad_cookie_file_is_refused_before_any_request(site, tmp_path, capsys):
    pytest.importorskip("yt_dlp")
    (cookies := tmp_path / "cookies.json").write_text('[{"name": "a"}]')
    with pytest.raises(SystemExit):
        main(["prepare", "music", "--download", "--cookies", str(cookies), *site[1]])
    assert "Netscape" in capsys.readouterr().err and not site[2]


def test_splits_have_the_papers_shares_and_stay_when_videos_vanish(tmp_path):
    ids = [f"id{number:09d}" for number in range(630)]
    (tmp_path / LIST).write_text(json.dumps({"videos": {"cello": ids}}))
    for key in ids:
        (tmp_path / f"A title [{key}].webm").touch()
    before = splits(load_dataset("music", {"root": tmp_path}))
    assert len(before) == 630 and list(before.values()).count("test") == pytest.approx(130, abs=20)
    for path in list(tmp_path.glob("*.webm"))[::2]:
        path.unlink()
    after = splits(load_dataset("music", {"root": tmp_path}))
    assert len(after) == 315 and after.items() <= before.items()


@pytest.mark.parametrize(
    "content", [{"../up": ["a"]}, {"tuba": ["../a"]}, {"tuba": [7]}, {"tuba": "a"}, {}, ["a"]]
)
def test_a_list_that_is_malformed_or_names_a_path_is_refused(tmp_path, content):
    (tmp_path / LIST).write_text(json.dumps({"videos": content}))
    with pytest.raises(InputError, match=LIST):
        read_list(tmp_path / LIST)


@pytest.mark.parametrize(
    ("name", "videos", "classes"),
    [("music", 536, 11), ("music21", 1164, 21), ("music_duets", 149, 9)],
)
def test_the_official_lists(shared_data, name, videos, classes):
    listed = load_dataset(name, {"root": shared_data / "music-index"}).listed()
    assert (len(listed), len(set(listed.values()))) == (videos, classes)


@pytest.fixture
def youtube(site, monkeypatch):
    """Canned replies in place of YouTube's, by id, on a machine with no ffmpeg."""
    yt_dlp = pytest.importorskip("yt_dlp")
    from yt_dlp.extractor.youtube import YoutubeIE

    replies, clock = {}, SimpleNamespace(now_s=0.0, asked_s=[])

    def extract(self, url):
        clock.asked_s.append(clock.now_s)
        reply = replies[url[-11:]]
        if isinstance(reply, str):
            raise yt_dlp.utils.ExtractorError(reply, expected=True)
        return {"id": url[-11:], "title": "A solo", "formats": reply}

    def sleep(seconds):
        clock.now_s += seconds

    def prepare(*flags):
        (site[0] / LIST).write_text(json.dumps({"videos": {"tuba": list(replies)}}))
        main(["prepare", "music", "--download", "--no-cache", *site[1][:2], *site[1][4:], *flags])

    def loopback_only(downloader, request):
        assert getattr(request, "url", request).startswith("http://127.0.0.1:")
        return fetch(downloader, request)

    fetch = yt_dlp.YoutubeDL.urlopen
    monkeypatch.setattr(yt_dlp.YoutubeDL, "urlopen", loopback_only)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(YoutubeIE, "_real_initialize", lambda _: None)
    monkeypatch.setattr(YoutubeIE, "_real_extract", extract)
    timer = SimpleNamespace(monotonic=lambda: clock.now_s, sleep=sleep)
    monkeypatch.setattr(downloading, "time", timer)
    return replies, prepare, clock


@pytest.fixture
def split_streams(site, write_solo):
    """The formats that YouTube offers to a client with no JavaScript."""
    whole, base = write_solo(site[0] / "whole.mp4"), site[1][1].removeprefix("list_url=")
    for name, kind in (("picture.mp4", "video"), ("sound.m4a", "audio")):
        with av.open(whole) as source, av.open(site[0] / name, "w") as target:
            stream = getattr(source.streams, kind)[0]
            copy = target.add_stream_from_template(stream, opaque=True)
            for packet in (one for one in source.demux(stream) if one.size):
                packet.stream = copy
                target.mux(packet)
    return [
        {"format_id": "134", "url": base.replace("*", "picture.mp4"), "acodec": "none"},
        {"format_id": "140", "url": base.replace("*", "sound.m4a"), "vcodec": "none"},
    ]


def test_split_streams_are_joined_without_ffmpeg(youtube, split_streams, site, tmp_path):
    replies, prepare, _ = youtube
    replies["aaaaaaaaaaa"] = split_streams
    prepare()
    (path,) = (one for one in (tmp_path / "50% music").rglob("*.m*"))
    joined, whole = open_recording(path), open_recording(site[0] / "whole.mp4")
    assert path.name == "aaaaaaaaaaa.mp4"
    torch.testing.assert_close(joined.audio.read(0, 15_000), whole.audio.read(0, 15_000))
    times_s = [0.1, 0.3, 0.6, 0.8]
    greys = [frame.pixels.mean() for frame in joined.video.frames_at(times_s)]
    assert greys == pytest.approx([30, 80, 130, 180], abs=4)


@pytest.mark.parametrize(("flags", "gap_s"), [((), 14.4), (("--per-hour", "60"), 60)])
def test_requests_to_youtube_are_paced(youtube, split_streams, flags, gap_s):
    replies, prepare, clock = youtube
    replies.update({"a" * 11: split_streams, "b" * 11: "Private video", "c" * 11: split_streams})
    prepare(*flags)
    assert clock.asked_s == pytest.approx([0, gap_s, 2 * gap_s])


@pytest.mark.parametrize(
    "reply",
    [
        "Video unavailable. This content isn't available, try again later",
        "Sign in to confirm you\N{RIGHT SINGLE QUOTATION MARK}re not a bot",
        "Unable to download webpage: HTTP Error 429: Too Many Requests",
    ],
)
def test_a_rate_limit_stops_the_download_and_marks_no_video_as_gone(
    youtube, split_streams, tmp_path, capsys, reply
):
    replies, prepare, clock = youtube
    replies.update({"a" * 11: split_streams, "b" * 11: "Private video"})
    replies.update({"c" * 11: reply, "d" * 11: split_streams})
    with pytest.raises(SystemExit, match="1"):
        prepare()
    assert "limiting requests" in capsys.readouterr().err and len(clock.asked_s) == 3
    gone = (tmp_path / "50% music" / "unavailable.csv").read_text().splitlines()[1:]
    assert [row[:11] for row in gone] == ["b" * 11]
    replies["c" * 11] = split_streams
    prepare()
    assert "3 of 4 listed videos" in capsys.readouterr().out


@pytest.mark.parametrize(("failures", "asked"), [(1, 2), (6, 5)])
def test_a_broken_connection_is_not_taken_for_a_lost_video(
    youtube, split_streams, tmp_path, capsys, failures, asked
):
    replies, prepare, clock = youtube
    replies.update({str(n) * 11: "The read operation timed out" for n in range(failures)})
    replies["z" * 11] = split_streams
    with pytest.raises(SystemExit, match="1"):
        prepare()
    assert "not complete" in capsys.readouterr().err and len(clock.asked_s) == asked
    assert not (tmp_path / "50% music" / "unavailable.csv").exists()


def test_the_download_extra_brings_a_javascript_runtime(monkeypatch, tmp_path):
    yt_dlp = pytest.importorskip("yt_dlp")
    pytest.importorskip("deno")
    monkeypatch.setenv("PATH", "")
    with yt_dlp.YoutubeDL(downloading._options(tmp_path)) as downloader:
        assert downloader._js_runtimes["deno"].info.supported


@pytest.mark.parametrize(
    "reply",
    [
        "Did not get any data blocks",
        "The downloaded file is empty",
        "fragment 3 not found, unable to continue",
        b"the start of a file",
    ],
)
def test_an_empty_or_broken_download_is_not_taken_for_a_lost_video(
    youtube, split_streams, site, tmp_path, capsys, reply
):
    replies, prepare, _ = youtube
    if isinstance(reply, bytes):
        (site[0] / "sound.m4a").write_bytes(reply)
    replies["a" * 11] = split_streams if isinstance(reply, bytes) else reply
    with pytest.raises(SystemExit, match="1"):
        prepare()
    assert "a reason that may pass" in capsys.readouterr().err
    assert not (tmp_path / "50% music" / "unavailable.csv").exists()
