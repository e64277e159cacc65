import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

from seesep.datasets.stage import stage_ensemble
from seesep.errors import ConfigError, MissingCueError
from seesep.export.figures.onsets import draw
from seesep.media import Audio, Box
from seesep.media.video import Pictures
from seesep.methods import load_method, onsets
from seesep.onsets.cues import feature_tracks
from seesep.scene import Scene

RATE_HZ = 16_000


@pytest.fixture(scope="module")
def duet():
    return stage_ensemble(["guitar", None, "guitar"], 8, 1).example(RATE_HZ)


@pytest.fixture(scope="module")
def run(duet):
    tracks = duet.scene.cue(feature_tracks, 600)

    def separate(settings=None, **changes):
        scene = replace(duet.scene, **changes)
        return load_method("onsets", settings).separate_tracked(scene, tracks)

    return separate


@pytest.fixture(scope="module")
def found(duet):
    return load_method("onsets").separate(duet.scene)


def stems(separation):
    return torch.cat([source.audio.read() for source in separation.sources])


def sdr_db(separation, truth):
    return 10 * (truth.square().sum(1) / (stems(separation) - truth).square().sum(1)).log10()


def test_two_guitars_are_counted_placed_and_isolated_beside_a_bystander(duet, found):
    for source, player in zip(found.sources, duet.players, strict=True):
        details = json.loads(json.dumps(source.details, allow_nan=False))
        assert player.box.contains(*source.box.centre)
        assert player.box.contains(details["track"]["x"][-1], details["track"]["y"][-1])
        errors_s = (torch.tensor(details["onsets_s"])[:, None] - player.onsets_s).abs().amin(1)
        assert (errors_s < 0.06).float().mean() > 0.8
        assert details["sigmas_above_chance"] > 3
    assert sdr_db(found, duet.stems).min() > 3


def test_the_soft_mask_isolates_too(duet, run, found):
    soft = run({"mask": "soft"})
    assert sdr_db(soft, duet.stems).min() > 3
    assert not torch.allclose(stems(soft), stems(found), atol=1e-3)


def test_blocks_leave_no_seam(monkeypatch, run, found):
    monkeypatch.setattr(onsets, "_BLOCK_FRAMES", 45)
    torch.testing.assert_close(stems(run()), stems(found), atol=2e-3, rtol=0)


def test_source_k_is_box_k_and_an_empty_box_is_explained(duet, run):
    boxes = (duet.players[1].box, Box(0, 0, 4, 4), duet.players[0].box)
    separation = run(boxes=boxes)
    assert tuple(source.box for source in separation.sources) == boxes
    truth = torch.stack([duet.stems[1], duet.stems[0], duet.stems[0]])
    assert sdr_db(separation, truth)[[0, 2]].min() > 3
    assert not stems(separation)[1].any()
    assert "Source 2 is silent" in separation.notes[0]


def test_unrelated_sound_all_goes_to_the_rest_unless_the_user_insists(run):
    audio = stage_ensemble(["violin", "banjo"], 8, 2).example(RATE_HZ).scene.audio
    separation = run(audio=audio)
    assert separation.sources == []
    assert "more than chance" in separation.notes[0]
    assert torch.equal(separation.rest.read(), audio.read())
    assert "Source 1 is a guess" in run(audio=audio, source_count=1).notes[0]


def test_frame_rates_behave_alike():
    claimed = []
    for fps in (15, 60):
        scene = stage_ensemble(["banjo"], 6, 3, fps=fps).example(RATE_HZ).scene
        (source,) = load_method("onsets").separate(replace(scene, source_count=1)).sources
        assert source.details["accepted"]
        claimed.append(set(source.details["onsets_s"]))
    assert len(claimed[0] & claimed[1]) >= 0.7 * len(claimed[0] | claimed[1])


@pytest.mark.parametrize("boxes", [(), (Box(0, 0, 32, 32),)])
def test_silence_a_still_picture_and_a_blink_are_explained(duet, boxes, tmp_path):
    sound, video = duet.scene.audio.read(0, RATE_HZ), duet.scene.video
    still = Pictures(lambda _: np.zeros((48, 64, 3), np.uint8), 25, 25)
    cases = [(0 * sound, video, "no sound begins"), (sound, still, "nothing in the picture moves")]
    for samples, picture, cause in [
        *cases,
        (sound[:, 4800:8000], video, ""),
        (sound[:, :9], video, ""),
    ]:
        scene = Scene(Audio.from_tensor(samples, RATE_HZ), picture, boxes)
        separation = load_method("onsets").separate(scene)
        assert len(separation.sources) == len(boxes)
        assert cause in separation.notes[0]
        assert torch.equal(separation.rest.read(), samples)
    draw(scene, separation, tmp_path)
    assert (tmp_path / "onsets.png").exists()


def test_the_figure_marks_each_object_above_and_below(found, tmp_path):
    draw(found.scene, found, tmp_path)
    pixels = cv2.imread(str(tmp_path / "onsets.png"))[..., ::-1]
    for half in np.array_split(pixels, [2 * len(pixels) // 3]):
        for colour in ((0xE6, 0x9F, 0x00), (0x56, 0xB4, 0xE9)):
            assert (half == colour).all(-1).sum() > 30


def test_refusals(duet):
    with pytest.raises(MissingCueError, match="has no picture"):
        load_method("onsets").separate(Scene(duet.scene.audio))
    with pytest.raises(ConfigError, match="pitch_range_hz"):
        load_method("onsets", {"pitch_range_hz": [500, 100]})
    with pytest.raises(ConfigError, match="min_harmonics"):
        load_method("onsets", {"harmonics": 2})
