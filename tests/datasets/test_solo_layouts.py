import shutil

import cv2
import numpy as np
import pytest
import soundfile

from seesep.commands.main import main
from seesep.datasets import load_dataset
from seesep.datasets.base import SPLITS
from seesep.datasets.common.cache import CacheSettings, prepare
from seesep.datasets.sound_of_pixels import locate, read_index
from seesep.datasets.vegas import read_origins
from seesep.errors import ConfigError, InputError, SeesepWarning


def write_tone(path, hz):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.3 * np.sin(2 * np.pi * hz * np.arange(11_025) / 11_025), 11_025)


def test_prepare_folder_counts_each_class_and_lists_what_it_skips(tmp_path, write_solo, capsys):
    write_solo(tmp_path / "cello" / "good.mkv")
    write_solo(tmp_path / "flute" / "quiet.mkv", level=0)
    main(["prepare", "folder", "--root", str(tmp_path), "--set", "split.by=time"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["cello", *"111100"] in rows and ["flute", *"000010"] in rows
    assert "quiet.mkv: is silent" in next(tmp_path.rglob("skipped.csv")).read_text()


def test_vegas_keeps_clips_of_one_video_in_one_split(tmp_path):
    for label in ("dog", "drum"):
        folder = tmp_path / "VEGAS" / label
        (folder / "videos").mkdir(parents=True)
        rows = [f"-youtube{at // 2:03d},{at}.0,{at + 9}.0" for at in range(40)]
        (folder / "video_info.csv").write_text("\n".join(["YTID,start_second,end_second", *rows]))
        for at in range(40):
            (folder / "videos" / f"video_{at:05d}.mp4").touch()
    dataset = load_dataset("vegas", {"root": tmp_path, "split.val": 0.3, "split.test": 0.3})
    by_split = [[int(solo.id[-5:]) // 2 for solo in dataset.solos(split)] for split in SPLITS]
    assert sum(map(len, by_split)) == 80
    assert all(origins and len(origins) == 4 * len(set(origins)) for origins in by_split)


def test_vegas_takes_the_sound_from_audios(tmp_path, write_solo):
    write_solo(tmp_path / "dog" / "videos" / "video_00000.mp4", level=0)
    write_tone(tmp_path / "dog" / "audios" / "video_00000.wav", 300)
    recording = load_dataset("vegas", {"root": tmp_path, "split.by": "time"}).solos("val")[0].open()
    assert recording.audio.rms() > 0.2 and recording.video.size == (48, 32)


@pytest.mark.parametrize(
    "text", ["a,1,2\nb,3,4", ",YTID,s,e\n0,a,1,2\n1,b,3,4", "a;1,0;2\nb;3,0;4"]
)
def test_forms_of_the_vegas_table(tmp_path, text):
    (tmp_path / "info.csv").write_text(text)
    assert read_origins(tmp_path / "info.csv") == ["a", "b"]


def test_a_bad_time_in_the_first_row_of_the_vegas_table_shifts_nothing(tmp_path):
    (tmp_path / "info.csv").write_text("YTID,start,end\n-abcdefghij,n/a,2\nb,3,4")
    assert read_origins(tmp_path / "info.csv") == ["-abcdefghij", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "start_second,end_second,YTID\n0,10,aaaaaaaaaaa\n20,30,12345678901\n",
        "Dogs\nid;start;Video ID;end\n0;0;aaaaaaaaaaa;10\n1;20;12345678901;30\n",
        "youtube_url,start,end\naaaaaaaaaaa,0,10\n12345678901,20,30\n",
        "video_id,YTID,start,end\n0,aaaaaaaaaaa,0,10\n1,12345678901,20,30\n",
        "id,clip,start,end\n0,aaaaaaaaaaa,0,10\n1,12345678901,20,30\n",
        "YTID,start,end\naaaaaaaaaaa,0,\n12345678901,20,\n",
        "aaaaaaaaaaa,?,?\n12345678901,20,30\n",
    ],
)
def test_the_vegas_table_is_read_by_its_names_and_keeps_its_first_row(tmp_path, text):
    (tmp_path / "info.csv").write_text(text)
    assert read_origins(tmp_path / "info.csv") == ["aaaaaaaaaaa", "12345678901"]


@pytest.fixture
def pixels_root(tmp_path):
    """Two classes of three solos, whose frame n has the grey level 20 n."""
    root, rows = tmp_path / "data", {"train": [], "val": [], "test": []}
    for label, hz in (("cello", 200), ("acoustic guitar", 900)):
        for split in rows:
            write_tone(root / "audio" / label / f"-{split}.mp3", hz)
            (frames := root / "frames" / label / f"-{split}.mp4").mkdir(parents=True)
            for number in range(1, 9):
                cv2.imwrite(frames / f"{number:06d}.jpg", np.full((40, 48, 3), 20 * number, "u1"))
            rows[split].append(
                f"./data/audio/{label}/-{split}.mp3,./data/frames/{label}/-{split}.mp4,8\n"
            )
    for split, lines in rows.items():
        (root / f"{split}.csv").write_text("".join(lines))
    return root


def test_the_sound_of_pixels_layout_trains_as_it_is(pixels_root, tiny_network, tmp_path):
    data = ["data=sound_of_pixels", f"data.root={pixels_root}"]
    data += ["data.val_index=val.csv", "data.test_index=test.csv"]
    method = ["method=pixelplayer", *tiny_network, "method.training.steps=2"]
    main(["train", *data, *method, f"output_dir={tmp_path / 'run'}"])
    assert "acoustic guitar/-val" in (tmp_path / "run" / "val_mixtures.json").read_text()
    assert (tmp_path / "run" / "model.pt").exists()


def test_frames_keep_their_times_and_a_change_reaches_the_cache(pixels_root):
    solo = load_dataset("sound_of_pixels", {"root": pixels_root}).solos("test")[1]
    settings = CacheSettings(rate_hz=8000, side_px=16, fps=2)

    def levels():
        return prepare([solo], pixels_root / "cache", settings).ready[0].frames().mean((1, 2, 3))

    assert levels()[:2] == pytest.approx([60, 140], abs=2)
    (pixels_root / "frames" / "cello" / "-val.mp4" / "000003.jpg").unlink()
    assert levels()[:2] == pytest.approx([40, 140], abs=2)


def test_test_videos_and_lost_files_are_left_out_of_training(pixels_root):
    own = (pixels_root / "train.csv").read_text()
    lost = "cello/lost.mp3,cello/lost.mp4,8\n"
    (pixels_root / "train.csv").write_text(own + (pixels_root / "val.csv").read_text() + lost)
    dataset = load_dataset("sound_of_pixels", {"root": pixels_root, "val_share": 0})
    with pytest.warns(SeesepWarning) as caught:
        assert [solo.path.stem for solo in dataset.solos("train")] == ["-train"] * 2
    assert "line 5: cello/lost.mp3" in str(caught[0].message)
    assert "also in val.csv" in str(caught[1].message)


@pytest.mark.parametrize(
    "name",
    [
        "/cello/-val.mp3",
        "../../data/audio/cello/-val.mp3",
        "/home/someone/sop/data/audio/cello/-val.mp3",
        r"D:\sop\audio\cello\-val.mp3",
    ],
)
def test_a_file_is_found_by_the_tail_of_its_listed_path(pixels_root, name):
    found = locate(name, (pixels_root, pixels_root / "audio"))
    assert found == pixels_root / "audio" / "cello" / "-val.mp3"


def test_a_listed_path_never_leads_out_of_the_root(pixels_root, tmp_path):
    write_tone(outside := tmp_path / "private" / "a.mp3", 300)
    for name in (
        str(outside),
        "../private/a.mp3",
        "audio/../../private/a.mp3",
        "..",
        "/",
        "a" * 999,
    ):
        assert locate(name, (pixels_root,)) is None


def test_an_index_may_have_a_header_but_no_broken_row(tmp_path):
    (index := tmp_path / "train.csv").write_text("audio;frames\na/b.wav;a/folder_b;9;label\n")
    assert read_index(index) == [(2, "a/b.wav", "a/folder_b")]
    index.write_text("a/b.wav,a/b,9\na/c.wav,,9\n")
    with pytest.raises(InputError, match="line 2"):
        read_index(index)
    index.write_text("a/b.wv3,a/b,9\na/c.wav,a/c,9\n")
    with pytest.raises(InputError, match="line 1"):
        read_index(index)


def test_an_index_is_read_by_the_names_of_its_columns(tmp_path):
    (index := tmp_path / "train.csv").write_text("frames_dir,audio_path,frame_count\na/b,a/b.wav,9")
    assert read_index(index) == [(2, "a/b.wav", "a/b")]


@pytest.fixture
def one_video_per_class(request, tmp_path):
    stored = request.config.rootpath / "tests" / "stored" / "release-0.2" / "solos"
    return shutil.copytree(stored, tmp_path / "solos")


def test_one_video_per_class_points_to_the_split_by_time(one_video_per_class):
    with pytest.raises(ConfigError, match=r"data\.split\.by=time"):
        load_dataset("folder", {"root": one_video_per_class}).mixtures("val", 2, 1, 0)


@pytest.mark.parametrize("method", ["mnet", "fusion"])
def test_a_data_folder_that_cannot_be_written_points_to_the_cache_setting(
    one_video_per_class, tmp_path, capsys, method
):
    (one_video_per_class / ".seesep-cache").touch()  # unlike permissions, this also stops root
    data = ["data=folder", f"data.root={one_video_per_class}", "data.split.by=time"]
    with pytest.raises(SystemExit, match="1"):
        main(["train", f"method={method}", *data, f"output_dir={tmp_path / 'run'}"])
    assert "set data.cache=FOLDER" in capsys.readouterr().err
