import json

import pytest
import torch

import seesep
from seesep.errors import InputError, SeesepWarning
from seesep.export.videos import write_videos
from seesep.media import open_recording


@pytest.fixture(scope="module")
def saved(separation_of, tmp_path_factory):
    separation = separation_of(channels=2, notes=["Déjà vu."], name="caf\udce9.mp4", start_s=1.5)
    folder = tmp_path_factory.mktemp("saved")
    seesep.save(separation, folder, videos=True)
    return separation, folder


def test_a_result_reads_back(saved):
    before, after = saved[0], seesep.load_result(saved[1] / "result.json")
    assert (after.method, after.notes, after.scene.start_s) == ("tones", ["Déjà vu."], 1.5)
    assert torch.allclose(after.scene.audio.read(), before.scene.audio.read(), atol=1e-6)
    for old, new in zip(before.sources, after.sources, strict=True):
        assert new.audio.read().equal(old.audio.read())
        assert (new.box, new.confidence, new.details) == (old.box, old.confidence, old.details)
    assert after.sources[2].heat_map.equal(before.sources[2].heat_map)
    assert [(one.track, one.label) for one in after.sources] == [
        (one.track, one.label) for one in before.sources
    ]
    for name in ("activity", "pitch"):
        old, new = (getattr(one.sources[1], name) for one in (before, after))
        assert new.values.equal(old.values)
        assert torch.allclose(new.times_s, old.times_s, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"format": 2}, "needs a newer seesep"),
        ({"format": 1}, "not a seesep"),
        ([], "not a seesep"),
    ],
)
def test_another_json_file_is_refused(tmp_path, content, cause):
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        seesep.load_result(tmp_path)


def test_each_video_has_the_picture_and_its_own_sound(saved):
    separation, folder = saved
    page = (folder / "report.html").read_text(encoding="utf-8")
    for number, source in enumerate(separation.sources, 1):
        assert f'href="source_{number}.mp4"' in page
        recording = open_recording(folder / f"source_{number}.mp4", duration_s=0.5)
        error = recording.audio.mono(8000) - source.audio.mono()
        assert error.norm() < 0.1 * source.audio.mono().norm()
        levels = [frame.pixels.mean() for frame in recording.video.frames()]
        assert levels == pytest.approx(list(range(0, 24, 2)), abs=2)


def test_sound_alone_makes_no_videos(separation_of, tmp_path):
    with pytest.warns(SeesepWarning, match="has no picture"):
        write_videos(separation_of(video=None), tmp_path)
    assert not list(tmp_path.iterdir())
