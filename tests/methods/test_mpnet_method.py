import numpy as np
import pytest
import torch

from seesep.errors import MissingCueError
from seesep.media import Audio, Box
from seesep.media.video import Pictures
from seesep.methods import load_method
from seesep.methods._network.heat_maps import Places, heat_box, near_places
from seesep.scene import Scene

RATE_HZ, PITCHES_HZ = 16_000, (300, 1500, 5000)


class Colours(torch.nn.Module):
    """Scores component j where colour j is."""

    def forward(self, frames):
        return torch.nn.functional.avg_pool2d(frames[0].permute(2, 0, 1) / 255, 16)


class Bands(torch.nn.Module):
    """Component j is the j-th third of the rows."""

    def forward(self, heard):
        band = torch.arange(heard.shape[2]) * 3 // heard.shape[2]
        return (40.0 * (band == torch.arange(3)[:, None]) - 20)[None, :, :, None].expand(
            1, -1, -1, heard.shape[3]
        )


@pytest.fixture
def method():
    """Planted networks: red, green and blue players own the low, middle and high band."""
    tiny = {"components": 3, "unet_widths": [2], "picture.side_px": 16, "sound.frames": 40}
    method = load_method("mnet", tiny | {"heat_map": "energy"})
    method.network.vision, method.network.minus, method.trained = Colours(), Bands(), True
    return method


def trio(levels, seconds=0.8, **known):
    """Blue, red and green from left to right, and the stems in the order red, green, blue."""
    times_s = torch.arange(int(seconds * RATE_HZ)).double() / RATE_HZ
    stems = torch.stack(
        [
            level(times_s) * torch.sin(2 * torch.pi * hz * times_s)
            for level, hz in zip(levels, PITCHES_HZ, strict=True)
        ]
    ).float()
    picture = np.kron(
        np.eye(3, dtype=np.uint8)[None, [2, 0, 1]] * 255, np.ones((32, 32, 1), np.uint8)
    )
    return Scene(
        Audio.from_tensor(stems.sum(0), RATE_HZ), Pictures(lambda _: picture, 99, 10), **known
    ), stems


def steady(*gains):
    return [lambda times_s, gain=gain: gain + 0 * times_s for gain in gains]


def assert_stems(separation, expected):
    found = torch.cat([source.audio.read() for source in separation.sources])
    assert found.shape == expected.shape
    assert ((found - expected).norm(dim=1) < 0.05 * expected.norm(dim=1)).all()


@pytest.mark.parametrize("level", [1e-4, 1.0])
def test_the_search_counts_and_places_the_players_at_any_level(method, level):
    scene, stems = trio(steady(level, 0, 2 * level))
    separation = method.separate(scene)
    assert_stems(separation, stems[[2, 0]])
    assert [source.box for source in separation.sources] == [Box(0, 0, 32, 32), Box(32, 0, 32, 32)]


@pytest.mark.parametrize("known", [{}, {"source_count": 2}])
def test_sources_keep_their_identity_when_the_loudest_changes(method, known):
    scene, stems = trio(
        [lambda t: 0.5 + t / 4, lambda t: 3 - t / 2, lambda t: 0 * t], seconds=4, **known
    )
    assert_stems(method.separate(scene), stems[:2])


def test_a_player_who_joins_late_becomes_a_new_source(method):
    scene, stems = trio(
        [lambda t: 1 + 0 * t, lambda t: 3 * (10 * (t - 2)).clamp(0, 1), lambda t: 0 * t], seconds=4
    )
    assert_stems(method.separate(scene), stems[:2])


def test_source_k_is_box_k(method):
    scene, stems = trio(steady(1, 2, 3), boxes=(Box(64, 0, 32, 32), Box(32, 0, 32, 32)))
    separation = method.separate(scene)
    assert_stems(separation, stems[[1, 0]])
    assert (separation.rest.read()[0] - stems[2]).norm() < 0.05 * stems[2].norm()


def test_the_stop_threshold_is_fitted_to_count_right(method):
    scenes = [(trio(steady(1, 0.4, 0.1))[0], 2), (trio(steady(1, 0.1, 0))[0], 1)]
    method.settings = method.settings.model_copy(update={"stop_threshold": 0.9})
    assert method.calibrate(scenes)["count_accuracy"] == 1
    assert [len(method.separate(scene).sources) for scene, _ in scenes] == [2, 1]


def test_silence_has_no_sources(method):
    separation = method.separate(trio(steady(0, 0, 0))[0])
    assert (separation.sources, separation.notes) == ([], ["The recording is silent."])


def test_random_weights_and_a_missing_picture_are_refused(method):
    with pytest.raises(MissingCueError, match="checkpoint"):
        load_method("mpnet").separate(trio(steady(1, 1, 1))[0])
    with pytest.raises(MissingCueError, match=r"song\.wav: has no picture"):
        method.separate(Scene(Audio(RATE_HZ, 1, 100), name="song.wav"))


def test_a_box_holds_the_peak_and_not_other_warm_places():
    heat = torch.zeros(4, 8)
    heat[1:3, 5:7], heat[0, 0] = 1, 0.8
    assert heat_box(heat, (80, 40)) == Box(50, 10, 20, 20)


def test_a_striking_neighbour_does_not_take_a_traced_maps_peak():
    traced = torch.zeros(2, 10, 20)
    traced[:, 7, 5], traced[:, 3, 16] = 1, 0.7
    faded = near_places(traced, torch.tensor([2, 17]))
    assert [divmod(int(one.argmax()), 20) for one in faded] == [(7, 5), (3, 16)]


def test_a_later_sound_in_the_same_place_is_the_same_source():
    left, right = torch.tensor([[1.0, 0.8, 0, 0]]), torch.tensor([[0, 0, 0.7, 1.0]])
    assert Places(0.5, None).assign([left, right, left * 0.1]) == [0, 1, 0]
