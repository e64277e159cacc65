import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

import seesep
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import ConfigError, MissingCueError
from seesep.export.figures.onsets import draw
from seesep.media import Audio, Box
from seesep.media.video import Pictures
from seesep.methods import load_method
from seesep.methods.onsets import method as onsets
from seesep.methods.onsets.cues import feature_tracks
from seesep.metrics.separation import si_sdr
from seesep.scene import Scene

RATE_HZ = 16_000
CORNERS = {"features": "corners"}


@pytest.fixture(scope="module")
def duet():
    return stage_ensemble(["guitar", None, "guitar"], 8, 1).example(RATE_HZ)


@pytest.fixture(scope="module")
def run(duet):
    tracks = duet.scene.cue(feature_tracks, 600)

    def separate(settings=None, **changes):
        scene = replace(duet.scene, **changes)
        return load_method("onsets", CORNERS | (settings or {})).separate_tracked(scene, tracks)

    return separate


@pytest.fixture(scope="module")
def found(run):
    return run()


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
        (source,) = load_method("onsets", CORNERS).separate(replace(scene, source_count=1)).sources
        assert source.details["accepted"]
        claimed.append(set(source.details["onsets_s"]))
    assert len(claimed[0] & claimed[1]) >= 0.7 * len(claimed[0] | claimed[1])


@pytest.mark.parametrize("boxes", [(), (Box(0, 0, 32, 32),)])
@pytest.mark.parametrize("settings", [{}, CORNERS, {"preset": "paper"}], ids=str)
def test_silence_a_still_picture_and_a_blink_are_explained(duet, boxes, settings, tmp_path):
    sound, video = duet.scene.audio.read(0, RATE_HZ), duet.scene.video
    still = Pictures(lambda _: np.zeros((48, 64, 3), np.uint8), 25, 25)
    cases = [(0 * sound, video, "no sound begins"), (sound, still, "nothing in the picture moves")]
    for samples, picture, cause in [
        *cases,
        *[(sound[:, 4800:8000], video, "")] * ("preset" not in settings),  # the paper has no test
        (sound[:, :9], video, ""),
    ]:
        scene = Scene(Audio.from_tensor(samples, RATE_HZ), picture, boxes)
        separation = load_method("onsets", settings).separate(scene)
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


def hammering(seconds=6, period_s=0.5):
    """A block falls onto a strict beat, and each stroke is a burst of noise."""
    rng = np.random.default_rng(0)
    wall, head = (np.kron(rng.integers(0, 255, s), np.ones((3, 3))) for s in ((32, 43), (8, 8)))

    def picture(frame):
        phase, canvas = frame / 25 % period_s / period_s, wall[:, :128].astype(np.uint8)
        top = round(45 - 15 * min(phase / 0.7, (1 - phase) / 0.3))
        canvas[top : top + 24, 52:76] = head
        return np.dstack([canvas] * 3)

    times_s = torch.arange(seconds * RATE_HZ) / RATE_HZ
    sound = 0.3 * torch.randn(len(times_s)) * (-30 * (times_s % period_s)).exp()
    return Scene(Audio.from_tensor(sound, RATE_HZ), Pictures(picture, 25 * seconds, 25))


def test_a_steady_hammer_is_found_and_kept_whole_and_another_beat_is_not_claimed(tmp_path):
    scene, method = hammering(), load_method("onsets")
    separation = method.separate(scene)
    (source,) = separation.sources
    assert source.box.contains(64, 45) and source.details["p_value"] < 0.01
    assert sdr_db(separation, scene.audio.read()) > 20
    assert (
        np.abs(np.subtract.outer(np.arange(12) / 2, source.details["onsets_s"])).min(1).max() < 0.05
    )
    assert not method.separate(replace(scene, audio=hammering(period_s=0.37).audio)).sources
    seesep.save(separation, tmp_path / "out")
    (again,) = seesep.load_result(tmp_path / "out").sources
    assert (again.track, again.details["track"]) == (source.track, source.details["track"])


@pytest.mark.parametrize("mask", ["components", "soft"])
def test_with_boxes_a_drum_and_a_melody_go_to_their_players(mask):
    example = stage_ensemble(["drum", "trumpet"], 6, 0, height_px=96, rest_share=0.05).example(
        RATE_HZ
    )
    scene = replace(example.scene, boxes=tuple(one.box for one in reversed(example.players)))
    separation = load_method("onsets", {"mask": mask}).separate(scene)
    trumpet, drum = si_sdr(example.stems.flip(0), stems(separation))  # 0 dB for the mixture
    assert trumpet > 2 and (drum > 6 or mask == "soft")  # the soft mask holds only harmonics


def test_the_papers_preset_keeps_its_clock_and_claims_whatever_coincides(duet):
    boxes = tuple(one.box for one in duet.players)
    separation = load_method("onsets", {"preset": "paper"}).separate(
        replace(duet.scene, boxes=boxes)
    )
    assert separation.details["preset"] == "paper"
    first = max(separation.sources, key=lambda one: len(one.details["onsets_s"])).details
    heard, seen = np.array(separation.details["audio_onsets_s"]), np.array(first["visual_onsets_s"])
    assert np.allclose(np.round(np.r_[heard, seen] / 0.04), np.r_[heard, seen] / 0.04)
    assert np.diff(seen).min() >= 0.4 - 0.12 - 1e-6
    assert first["onsets_s"] == heard[np.abs(heard[:, None] - seen).min(1) < 0.121].tolist()


def test_a_track_of_one_point_as_in_0_1_still_opens(found, tmp_path):
    seesep.save(found, tmp_path / "out")
    for old, new in zip(found.sources, seesep.load_result(tmp_path / "out").sources, strict=True):
        assert set(new.details["track"]) == {"times_s", "x", "y"}
        assert new.details == old.details and new.track is None


def test_refusals(duet):
    with pytest.raises(MissingCueError, match="has no picture"):
        load_method("onsets").separate(Scene(duet.scene.audio))
    with pytest.raises(ConfigError, match="pitch_range_hz"):
        load_method("onsets", {"pitch_range_hz": [500, 100]})
    with pytest.raises(ConfigError, match="min_harmonics"):
        load_method("onsets", {"harmonics": 2})
