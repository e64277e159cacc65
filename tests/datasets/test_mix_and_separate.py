from dataclasses import replace

import numpy as np
import pytest
import torch

from seesep.datasets import load_dataset
from seesep.datasets.base import Solo
from seesep.datasets.common.cache import CacheSettings, prepare
from seesep.datasets.common.lists import load_mixtures, save_mixtures
from seesep.datasets.common.mixing import SILENCE, Cutter, RandomMixtures
from seesep.errors import ConfigError, InputError, SeesepWarning
from seesep.media import Audio, Frame, read_audio, write_video

RATE_HZ = 8000
CUTTER = Cutter(RATE_HZ, samples=2000, fps=4, frames=2, side_px=16, look_s=1, mixture_rms=0.1)


def write_solo(path, pitch_hz, gain=0.1):
    """Two seconds whose second half is an octave higher and brighter."""
    times_s = torch.arange(2 * RATE_HZ) / RATE_HZ
    sound = gain * torch.sin(2 * torch.pi * pitch_hz * (1 + (times_s >= 1)) * times_s)
    frames = (
        Frame(at / 4, np.full((16, 16, 3), 50 if at < 4 else 200, np.uint8)) for at in range(8)
    )
    write_video(path, frames, Audio.from_tensor(sound, RATE_HZ), fps=4)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solos")
    for label, pitch_hz in (("low", 200), ("middle", 500), ("high", 1200)):
        for take in range(4):
            write_solo(folder / label / f"take {take}.mkv", pitch_hz, gain=0.1 + take / 1000)
    (folder / "low" / "._take 0.mkv").write_bytes(b"resource fork")
    (folder / "low" / "desktop.ini").touch()
    return folder


def by_time(root):
    return load_dataset(
        "folder",
        {"root": root, "split": {"by": "time", "val": 0.0, "test": 0.5}, "rate_hz": RATE_HZ},
    )


def training_set(root, **changes):
    data = by_time(root)
    ready = prepare(
        data.solos("train"), data.cache_root, CacheSettings(rate_hz=RATE_HZ, side_px=16, fps=4)
    ).ready
    return replace(RandomMixtures(ready, CUTTER, 3, 0, True, 0.5, 0.0, (), 0.0), **changes)


def pitches_hz(sounds):
    return sorted(
        (torch.fft.rfft(sounds).abs().argmax(-1) * RATE_HZ / sounds.shape[-1]).round().tolist()
    )


def test_a_split_by_video_shares_none_and_survives_a_loss(root, tmp_path):
    def splits(folder):
        data = load_dataset("folder", {"root": folder, "split.val": 0.3, "split.test": 0.3})
        return [{solo.id for solo in data.solos(split)} for split in ("train", "val", "test")]

    before = splits(root)
    assert all(before) and sum(map(len, before)) == len(set.union(*before)) == 12
    for label in ("low", "high"):
        (tmp_path / label).symlink_to(root / label)
    assert splits(tmp_path) == [
        {name for name in ids if not name.startswith("middle")} for ids in before
    ]


def test_a_split_by_time_keeps_test_sound_and_frames_out_of_training(root):
    for item in map(training_set(root).__getitem__, range(20)):
        assert pitches_hz(item.sounds) == [200, 500, 1200]
        assert item.frames.max() < 100
    data = by_time(root)
    example = data.load(data.mixtures("test", 3, 1, 0)[0])
    assert pitches_hz(example.stems) == [400, 1000, 2400]
    assert next(example.scene.video.frames()).pixels.min() > 150


def test_an_example_follows_from_its_number_and_levels_vary(root):
    examples = training_set(root)
    assert torch.equal(examples[7].sounds, training_set(root)[7].sounds)
    gains = torch.stack([examples[index].sounds.std(-1) for index in range(40)]) / (0.1 / 3**0.5)
    assert 0.49 < gains.min() < 0.6 and 1.4 < gains.max() < 1.51


def test_silent_clips_show_a_background_and_one_source_always_sounds(root):
    item = training_set(root, silent_share=1.0)[0]
    silent = ~item.sounds.any(-1)
    assert silent.sum() == item.files.count(SILENCE) == 2
    assert item.frames[silent].float().std() > 5 > item.frames[~silent].float().std()


def test_more_sources_than_classes_is_refused(root):
    with pytest.raises(ConfigError, match=r"num_mix=4.*only 3 usable classes"):
        by_time(root).mixtures("test", 4, 1, 0)


def test_broken_and_silent_videos_are_left_out_with_a_warning(tmp_path):
    write_solo(tmp_path / "a" / "good.mkv", 200)
    write_solo(tmp_path / "b" / "good.mkv", 300)
    write_solo(tmp_path / "b" / "mute.mkv", 300, gain=0)
    (tmp_path / "a" / "broken.mp4").write_text("gone")
    with pytest.warns(SeesepWarning) as caught:
        mixtures = by_time(tmp_path).mixtures("test", 2, 12, 0)
    assert {part.id for mixture in mixtures for part in mixture.parts} == {
        "a/good.mkv",
        "b/good.mkv",
    }
    assert len(caught) == 2


def test_a_saved_list_loads_again_for_its_own_data_only(root, tmp_path):
    mixtures = by_time(root).mixtures("test", 2, 3, 0)
    save_mixtures(tmp_path / "list.json", "folder", mixtures)
    assert load_mixtures(tmp_path / "list.json", "folder") == mixtures
    with pytest.raises(InputError, match=r"list\.json.*not data=music"):
        load_mixtures(tmp_path / "list.json", "music")


def test_a_solo_is_decoded_once_for_all_mixtures_and_runs_until_it_changes(tmp_path, monkeypatch):
    paths = [tmp_path / label / "take.mkv" for label in "ab"]
    for path, pitch_hz in zip(paths, (200, 300), strict=True):
        write_solo(path, pitch_hz)
    opened, open_solo = [], Solo.open
    monkeypatch.setattr(Solo, "open", lambda solo: opened.append(solo.id) or open_solo(solo))

    def stems():
        data = by_time(tmp_path)
        return torch.stack([data.load(one).stems for one in data.mixtures("test", 2, 5, 0)])

    first = stems()
    assert torch.equal(stems(), first) and sorted(opened) == ["a/take.mkv", "b/take.mkv"]
    write_solo(paths[1], 700)
    assert pitches_hz(stems()[0]) == [400, 1400] and len(opened) == 3


@pytest.mark.parametrize("cache", ["cache", "a file"])
def test_a_cut_is_that_of_the_file_itself_even_where_no_cache_can_be_written(root, tmp_path, cache):
    (tmp_path / "a file").touch()
    settings = {"root": root, "cache": tmp_path / cache, "rate_hz": 11_025, "mixture_s": 0.6}
    data = load_dataset("folder", settings | {"split": {"val": 0.0, "test": 0.9}})
    (mixture,) = data.mixtures("test", 2, 1, 0)
    for part, stem in zip(mixture.parts, data.load(mixture).stems, strict=True):
        audio, first_s = read_audio(root / part.id), round(part.start_s * 11_025) / 11_025
        torch.testing.assert_close(
            stem, 0.05 / audio.rms() * audio.mono(11_025, first_s, first_s + 0.6)
        )


def test_a_full_cache_is_used_while_another_job_holds_its_lock(root, monkeypatch):
    training_set(root)
    monkeypatch.setattr(
        "seesep.datasets.common.cache.folder_lock", lambda *_, **__: pytest.fail("waited")
    )
    assert len(training_set(root).solos) == 12


def test_a_rare_class_takes_its_turn_and_pictures_move_about_their_slots(root):
    examples = training_set(root, num_mix=1, every_class=True, margin_cells=2)
    items = [examples[index] for index in range(60)]
    assert [int(item.classes) for item in items[:4]] == [0, 1, 2, 0]
    assert [pitches_hz(item.sounds) for item in items[:3]] == [[1200], [200], [500]]
    assert len({tuple(item.offsets[0].tolist()) for item in items}) == 9
    assert items[0].backdrop.shape == (48, 48, 3)
