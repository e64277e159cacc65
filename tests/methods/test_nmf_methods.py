"""The seven NMF methods, on tones whose loudness follows known motion."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch

from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import ConfigError, MissingCueError
from seesep.media import Audio, Box
from seesep.media.motion_track import MotionTrack
from seesep.media.video import Pictures
from seesep.methods import build_method, load_method, stored_config
from seesep.metrics.separation import si_sdr
from seesep.scene import Scene

RATE_HZ, FPS = 4000, 20
GUIDED = ["nnls", "sparse_nnls", "joint_nnls", "soft_coupled", "motion_init", "motion_cluster"]
ALL = [*GUIDED, "mel_nmf"]
BOXES = (Box(0, 0, 64, 64), Box(64, 0, 64, 64))


def strokes(times_s):
    """The speed of two bows, each of which rests half of the time."""
    return torch.stack([(2 * torch.pi * hz * times_s).sin().clamp(min=0) for hz in (0.7, 1.1)])


def duet(seconds=4.0, rate_hz=RATE_HZ):
    times_s = torch.arange(round(seconds * rate_hz)).double() / rate_hz
    partials_hz = torch.tensor([[150, 300, 450], [1100, 1430, 1760]])[..., None]
    tones = (2 * torch.pi * partials_hz * times_s).sin().sum(1)
    stems = (0.1 * strokes(times_s) * tones).float()
    clock_s = torch.arange(0, seconds, 0.01).double()
    tracks = [MotionTrack(clock_s, 30 * v[None].float(), 0 * v.float()) for v in strokes(clock_s)]
    return Scene(Audio.from_tensor(stems.sum(0), rate_hz), motion=tuple(tracks)), stems


def separate(name, scene, seed=0, **settings):
    quick = {"components_per_source": 2, "iterations": 40}
    return load_method(name, quick | settings).separate(scene, seed=seed)


def sounds(separation):
    return torch.cat([source.audio.read() for source in separation.sources])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in GUIDED),
        ("joint_nnls", {"init": "random"}),
        ("nnls", {"cue": "bowing", "sharpness": 1, "framewise": True, "extrapolate": True}),
        ("nnls", {"restarts": 2, "mask_power": 2}),
    ],
)
def test_each_sound_goes_to_its_motion(name, settings):
    scene, stems = duet()
    found = separate(name, scene, **settings)
    swapped = separate(name, replace(scene, motion=scene.motion[::-1]), **settings)
    assert si_sdr(stems, sounds(found)).min() > 10
    assert si_sdr(stems.flip(0), sounds(swapped)).min() > 10
    assert found.rest.rms() < 1e-6


def test_mel_nmf_parts_timbres_and_keeps_their_order_through_a_long_recording():
    scene, stems = duet(12)
    scene = Scene(scene.audio, source_count=2)
    for seed in range(2):
        found = sounds(separate("mel_nmf", scene, seed, segment_s=2.5, overlap_s=0.3))
        assert max(si_sdr(stems, found).min(), si_sdr(stems.flip(0), found).min()) > 15


@pytest.mark.parametrize("name", ["nnls", "soft_coupled"])
def test_long_recordings_keep_motion_and_sound_on_one_clock(name):
    scene, stems = duet(10)
    found = separate(name, scene, segment_s=3, overlap_s=0.5)
    assert si_sdr(stems, sounds(found)).min() > 15
    assert found.rest.rms() < 1e-6


@pytest.mark.parametrize("name", ALL)
def test_loudness_changes_nothing_but_the_level(name):
    scene, stems = duet(2)
    quiet = replace(scene, audio=Audio.from_tensor(stems.sum(0) / 1024, RATE_HZ))
    torch.testing.assert_close(1024 * sounds(separate(name, quiet)), sounds(separate(name, scene)))


@pytest.mark.parametrize("name", ALL)
def test_silence_and_a_blink_give_finite_stems(name):
    scene, _ = duet(0.5)
    silence = separate(name, replace(scene, audio=Audio(RATE_HZ, 1, 2000)), iterations=10)
    assert not sounds(silence).any()
    assert all(source.details.get("cluster") is None for source in silence.sources)
    blink = replace(scene, audio=Audio.from_tensor(torch.tensor([[0.1, -0.2]] * 2), 96_000))
    assert separate(name, blink, iterations=10).rest.rms() < 1e-6


@pytest.mark.parametrize("name", GUIDED)
def test_a_still_picture_is_reported(name):
    scene, _ = duet(0.5)
    still = Pictures(lambda _: np.zeros((64, 128, 3), np.uint8), 3, 6)
    boxed = separate(name, Scene(scene.audio, still, BOXES), iterations=10)
    assert "No source moves" in boxed.notes[0]
    assert boxed.rest.rms() < 1e-6
    assert separate(name, Scene(scene.audio, still)).sources == []


@pytest.mark.parametrize("name", ALL)
def test_missing_cues_are_refused(name):
    with pytest.raises(MissingCueError, match=name):
        separate(name, Scene(duet(0.5)[0].audio))


def test_unit_speeds_stop_a_fast_bystander_from_taking_the_components():
    scene, stems = duet()
    first, second = scene.motion
    restless = replace(first, velocity=torch.cat([first.velocity, first.velocity * 0 + 3000]))
    scene = replace(scene, motion=(restless, second))
    plain, scaled = (separate("nnls", scene, unit_speeds=unit) for unit in (False, True))
    assert si_sdr(stems, sounds(plain)).min() < 0
    assert si_sdr(stems, sounds(scaled)).min() > 15
    assert [found.sources[0].details["cluster"] for found in (plain, scaled)] == [1, 0]


def test_the_cluster_that_makes_each_sound_is_found_in_the_picture():
    scene, stems = duet()
    rng = np.random.default_rng(0)
    wall, hand = (np.kron(rng.integers(0, 255, s), np.ones((3, 3))) for s in ((22, 43), (6, 6)))
    times_s = torch.arange(4 * FPS) / FPS
    turns = 1 - 2 * ((times_s * torch.tensor([[0.7], [1.1]])).floor() % 2)
    places = (3 * strokes(times_s) * turns).cumsum(1).round().int().tolist()

    def picture(index):
        canvas = wall[:64, :128].astype(np.uint8)
        for left, top, own in zip((10, 74), (8, 38), places, strict=True):
            canvas[top : top + 18, left + own[index] :][:, :18] = hand
        return np.dstack([canvas] * 3)

    filmed = Scene(scene.audio, Pictures(picture, 4 * FPS, FPS), BOXES)
    for name, preset in product(("joint_nnls", "soft_coupled"), ("paper", "tuned")):
        found = separate(name, filmed, preset=preset)
        assert si_sdr(stems, sounds(found)).min() > 5
        assert found.details["preset"] == preset
        for source, box, height in zip(found.sources, BOXES, (17, 47), strict=True):
            x, y = Box(*source.details["cluster_box"]).centre
            assert source.box == box
            assert box.contains(x, y)
            assert y == pytest.approx(height, abs=10)
            assert source.heat_map[int(y), int(x)] == 1


@pytest.mark.parametrize(
    "settings", [{"framewise": True}, {"hop_samples": 4096}, {"overlap_s": 20}, {"restarts": 0}]
)
def test_impossible_settings_are_named(settings):
    with pytest.raises(ConfigError, match=next(iter(settings))):
        load_method("nnls", settings)


@pytest.fixture(scope="module")
def struck_and_blown():
    """Neither sound is loud when its player moves fast, which the papers' cues need."""
    example = stage_ensemble(["drum", "trumpet"], 6, 0, height_px=96, rest_share=0.05).example(
        16_000
    )
    return replace(
        example.scene, boxes=tuple(one.box for one in reversed(example.players))
    ), example.stems.flip(0)


@pytest.mark.parametrize("name", ["nnls", "sparse_nnls", "joint_nnls", "soft_coupled"])
def test_by_default_a_drum_and_a_trumpet_go_to_their_boxes(name, struck_and_blown):
    scene, stems = struck_and_blown
    found = load_method(name, {"restarts": 1, "iterations": 30}).separate(scene)
    assert si_sdr(stems, sounds(found)).min() > 6
    assert [one.track.at(3) for one in found.sources] == list(scene.boxes)


def test_settings_that_were_written_for_the_papers_values_still_get_them():
    paper = load_method("joint_nnls", {"preset": "paper"}).settings.model_dump()
    assert (paper["components_per_source"], paper["iterations"], paper["window_samples"]) == (
        15,
        200,
        4096,
    )
    assert load_method("joint_nnls", {"cue": "speeds"}).settings.model_dump() == paper | {
        "preset": "tuned"
    }
    assert (
        load_method("nnls", {"hop_samples": 2048, "overlap_s": 9}).settings.window_samples == 4096
    )
    of_0_1 = {key: paper[key] for key in paper.keys() - {"preset", "mapping", "pooling"}}
    assert (
        build_method(stored_config({"name": "joint_nnls", **of_0_1})).settings.model_dump() == paper
    )
    with_files = load_method("soft_coupled", {"iterations": 3}).separate(duet(0.5)[0])
    assert with_files.details == {"preset": "paper", "changed_settings": {"iterations": 3}}
