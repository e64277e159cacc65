import json
import shutil
from pathlib import Path

import av
import numpy as np
import pytest
import torch

import seesep
from seesep.api import open_scene
from seesep.commands.main import main
from seesep.media import Audio, Frame, open_recording, read_audio, write_video
from seesep.metrics.separation import si_sdr

RATE_HZ = 48_000
TONES = 0.1 * torch.sin(
    2 * torch.pi * torch.tensor([[300], [700], [1900]]) * torch.arange(96_000) / RATE_HZ
)


def separated(folder, suffix=".mp4", start_s=0.0, labels=("voice", None)):
    """A result whose sources are the first two tones, and whose rest is the third."""
    frames = (Frame(at / 10, np.full((32, 48, 3), 12 * at, np.uint8)) for at in range(20))
    video = folder / "videos" / f"take 1{suffix}"
    write_video(video, frames, Audio.from_tensor(TONES.sum(0), RATE_HZ), fps=10)
    scene = open_scene(video, start_s=start_s, duration_s=2 - start_s)
    stems = TONES[:2, round(start_s * RATE_HZ) :]
    sources = [
        seesep.Source(Audio.from_tensor(stem, RATE_HZ), label=label)
        for stem, label in zip(stems, labels, strict=True)
    ]
    seesep.save(seesep.Separation("tones", scene, sources), folder / "out")
    return video


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    separated(folder := tmp_path_factory.mktemp("remix"))
    return folder


@pytest.fixture
def work(template, tmp_path, monkeypatch):
    """Moved, as a result and its video may be."""
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "moved"))


def picture_packets(path):
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(video=0) if packet.size]


@pytest.mark.parametrize("output", ["new.mp4", "new.mkv", "new.mov", "new.wav", "new.flac"])
def test_the_new_balance_is_written_under_the_very_same_picture(work, output):
    main(["remix", "out", "--gain", "1=+6", "--mute", "2", "-o", output])
    heard, wanted = read_audio(Path(output)).read(0, 96_000)[0], 1.995 * TONES[0] + TONES[2]
    assert si_sdr(wanted, heard) > 20 and heard.norm() == pytest.approx(
        float(wanted.norm()), rel=0.03
    )
    if output[-3] == "m":
        assert picture_packets(output) == picture_packets("videos/take 1.mp4")


@pytest.mark.parametrize(
    ("labels", "flags", "gains"),
    [
        (("voice", "steel drum"), ["--mute=voice", "--gain=steel drum=+6"], [0, 1.995, 1]),
        (("voice", "voice"), ["--mute=voice"], [0, 0, 1]),
        (("voice", "voice"), ["--gain=2=-6", "--mute=voice"], [0, 0.501, 1]),
    ],
)
def test_a_label_takes_every_source_that_has_it(tmp_path, labels, flags, gains):
    separated(tmp_path, labels=labels)
    main(["remix", str(tmp_path / "out"), *flags, "-o", str(tmp_path / "new.wav")])
    heard = read_audio(tmp_path / "new.wav").read(0, 96_000)[0]
    assert (TONES @ heard / TONES.square().sum(1)).tolist() == pytest.approx(gains, abs=0.02)


def test_a_picture_in_another_codec_is_copied_where_it_can_be(tmp_path, capsys):
    video = separated(tmp_path, ".webm")
    main(["remix", str(tmp_path / "out"), "--mute", "rest", "-o", str(tmp_path / "new.webm")])
    assert picture_packets(tmp_path / "new.webm") == picture_packets(video)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("output", ["new.mp4", "new.webm"])
def test_an_excerpt_stays_in_step(tmp_path, capsys, output):
    separated(tmp_path, start_s=1.0)
    main(["remix", str(tmp_path / "out"), "-o", str(tmp_path / output)])
    assert ("encoded again" in capsys.readouterr().err) == (output == "new.webm")
    (frame,) = open_recording(tmp_path / output).video.frames_at([0.25])
    assert frame.pixels.mean() == pytest.approx(12 * 12, abs=5)


def test_a_loud_remix_is_turned_down_and_says_so(work, capsys):
    main(["remix", "out", "--gain", "1=40", "--mute", "2", "--mute", "rest", "-o", "new.mkv"])
    assert "turned down by 20.0 dB" in capsys.readouterr().err
    assert si_sdr(TONES[0], read_audio(Path("new.mkv")).read()[0]) > 60


def test_a_result_without_the_path_of_its_video_takes_it_from_a_flag(work, capsys):
    content = json.loads(Path("out/result.json").read_text())
    del content["input"]["path"], content["stem_gain"]  # as seesep 0.1 wrote it
    Path("out/result.json").write_text(json.dumps(content))
    with pytest.raises(SystemExit):
        main(["remix", "out", "-o", "new.mp4"])
    assert "take 1.mp4, is not found; give --video" in capsys.readouterr().err
    main(["remix", "out", "-o", "new.mp4", "--video", "videos/take 1.mp4"])
    assert picture_packets("new.mp4") == picture_packets("videos/take 1.mp4")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--mute", "3", "-o", "new.mp4"], "has no source 3; choose from 1, 2, rest"),
        (["--mute", "harp", "-o", "new.mp4"], "has no source harp; choose from 1, 2, rest, voice"),
        (["--gain", "1=3", "--mute", "1", "-o", "new.mp4"], "named twice"),
        (["--gain", "1=nan", "-o", "new.mp4"], "such as 1=+6"),
        (["-o", "new.gif"], "must end in"),
        (["-o", "videos/take 1.mp4", "--overwrite"], "is an input"),
        (["-o", "out/source_1.wav", "--overwrite"], "is an input"),
        (["-o", "mine.mp4"], "add --overwrite"),
    ],
)
def test_a_bad_request_changes_no_file(work, capsys, words, cause):
    Path("mine.mp4").write_text("mine")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    with pytest.raises(SystemExit) as stopped:
        main(["remix", "out", *words])
    assert stopped.value.code and cause in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
