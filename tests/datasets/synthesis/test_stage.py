import numpy as np
import pytest
import torch

from seesep.datasets import load_dataset
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.performance import Performer, stage_ensemble
from seesep.dsp import Stft

RATE_HZ = 16_000
TINY = {"classes": ["violin", "drum"], "solo_s": 1.5, "mixture_s": 1.0, "height_px": 64, "fps": 10}


@pytest.fixture
def stage(tmp_path):
    def build(**settings):
        sizes = {"train": 1, "val": 1, "test": 1}
        return load_dataset("stage", TINY | {"root": tmp_path, "solos_per_class": sizes} | settings)

    return build


def test_there_are_eight_classes_or_more_in_five_families():
    assert len(INSTRUMENTS) >= 8
    assert len({instrument.family for instrument in INSTRUMENTS.values()}) == 5


def test_a_seed_fixes_sound_and_picture():
    def render(seed):
        ensemble = stage_ensemble(["guitar", None], 1, seed, height_px=48)
        return ensemble.example(RATE_HZ).stems, next(ensemble.video.frames(0.5)).pixels

    (sound, picture), again, other = render(0), render(0), render(1)
    assert torch.equal(sound, again[0]) and np.array_equal(picture, again[1])
    assert not torch.equal(sound, other[0]) and not np.array_equal(picture, other[1])


@pytest.mark.parametrize("label", [name for name, kind in INSTRUMENTS.items() if kind.harmonic])
def test_the_recorded_pitch_is_the_pitch_of_the_sound(label):
    sound, truth = Performer(label, 3, 5).play(RATE_HZ)
    stft = Stft(RATE_HZ, 1024, 160, fft_samples=4096)
    power = stft(sound).abs().square()[:, :300]
    harmonic = stft.frequencies_hz()[:, None] / truth.pitch.values.clamp(min=1)
    near = ((harmonic - harmonic.round()).abs() < 0.2) & (truth.pitch.values > 0)
    assert (power * near).sum() / power.sum() > 0.75  # chance is 0.4


@pytest.mark.parametrize("label", INSTRUMENTS)
def test_rests_are_quiet_and_onsets_move_the_hand(label):
    sound, truth = Performer(label, 12, 2, rest_share=0.4).play(RATE_HZ)
    power, playing = sound.reshape(-1, 160).square().mean(1), truth.playing.values > 0
    assert power[playing].mean() > 100 * power[~playing].median()
    change = truth.motion.velocity[0].diff().abs()
    near = ((truth.motion.times_s[1:, None] - truth.onsets_s).abs() < 0.07).any(1)
    assert change[near].mean() > 2 * change[~near].mean()


def test_bow_speed_follows_loudness():
    sound, truth = Performer("violin", 10, 0).play(24_000)
    loudness = sound.reshape(-1, 1000).square().mean(1).sqrt()
    speed = truth.motion.velocity[0].abs().reshape(-1, 10).mean(1)
    assert np.corrcoef(loudness, speed)[0, 1] > 0.6


def test_backgrounds_know_nothing_of_the_class_and_boxes_hold_the_player():
    first, second = (stage_ensemble([label], 1, 3) for label in ("cello", "flute"))
    differs = (next(first.video.frames()).pixels != next(second.video.frames()).pixels).any(-1)
    x, y, w, h = first.boxes[0]
    assert differs[y : y + h, x : x + w].sum() >= 0.99 * differs.sum() > 0


def test_solos_are_video_files_and_no_performer_is_in_two_splits(stage):
    data = stage()
    solos = [solo for split in ("train", "val", "test") for solo in data.solos(split)]
    assert all(solo.open().video.size == (64, 64) for solo in solos)
    assert len({tuple(solo.truth().onsets_s.tolist()) for solo in solos}) == 6
    assert len({next(solo.open().video.frames()).pixels.tobytes() for solo in solos}) == 6


@pytest.mark.parametrize("scenes", ["solos", "ensemble"])
def test_a_mixture_is_fixed_by_its_seed_and_is_the_sum_of_its_stems(stage, scenes):
    data = stage(scenes=scenes, bystanders=1)
    mixtures = data.mixtures("test", 2, 3, seed=0)
    assert (
        mixtures
        == stage(scenes=scenes).mixtures("test", 2, 3, seed=0)
        != data.mixtures("test", 2, 3, seed=1)
    )
    example = data.load(mixtures[0])
    torch.testing.assert_close(example.scene.audio.read()[0], example.stems.sum(0))
    assert example.scene.video.size == (128 if scenes == "solos" else 192, 64)
    assert example.players[0].box.centre < example.players[1].box.centre
    assert all((player.onsets_s < 1.0).all() for player in example.players)
