import cv2
import numpy as np
import pytest

from seesep.vision.motion.corners import FeatureTracks, track_features


def texture(shape, seed):
    noise = np.random.default_rng(seed).uniform(0, 255, shape).astype(np.uint8)
    return cv2.normalize(cv2.GaussianBlur(noise, (0, 0), 1.2), None, 0, 255, cv2.NORM_MINMAX)


WALL, PATCH = texture((96, 256), 0) // 2, texture((32, 32), 1)


def film(lefts, fps=25):
    """A patch before a textured wall; None hides it."""
    for index, left in enumerate(lefts):
        pixels = WALL.copy()
        if left is not None:
            pixels[30:62, left : left + 32] = PATCH
        yield index / fps, pixels


def travelled(tracks):
    return tracks.paths(range(len(tracks)), tracks.times_s[-1:])[..., 0]


def test_features_follow_what_moves_and_ignore_the_wall():
    tracks = track_features(film(range(10, 70, 3)), max_features=200)
    assert (np.abs(travelled(tracks) - (57, 0)).max(1) < 1).sum() >= 5
    assert (np.abs(tracks.places()[:, 1] - 46) < 25).all()


def test_a_latecomer_is_picked_up_and_rests_until_then():
    tracks = track_features(film([10] * 20 + [*range(12, 40, 2)]), max_features=200)
    assert np.ptp(tracks.positions[..., tracks.times_s < 0.75], axis=-1).max() == 0
    assert travelled(tracks)[:, 0].max() == pytest.approx(28, abs=2)


def test_features_outlive_an_occlusion():
    lefts = [None if 10 <= index < 13 else 10 + index for index in range(30)]
    tracks = track_features(film(lefts), max_features=200)
    x = tracks.positions[:, 0]
    assert not tracks.followed.all()
    assert ((x[:, 8] - x[:, 2] > 5) & (x[:, -1] - x[:, -7] > 5)).sum() >= 3


def test_a_full_budget_still_makes_room_for_new_motion():
    lefts = [*range(10, 30, 2), *[None] * 3, *range(180, 220, 2)]
    tracks = track_features(film(lefts), max_features=8)
    assert len(tracks) == 8
    assert tracks.positions[:, 0, -1].max() > 200


def test_repeated_frames_are_not_stops():
    tracks = track_features(film(np.repeat(range(10, 40, 3), 2), fps=30), max_features=50)
    assert tracks.times_s == pytest.approx(np.arange(10) / 15)


def test_neither_a_handover_nor_the_last_frame_is_a_jolt():
    positions = np.array([[[0, 1, 2, 50, 51, 52], [0] * 6]], np.float32)
    followed = np.array([[1, 1, 1, 0, 1, 1]], bool)
    paths = FeatureTracks(np.arange(6.0), positions, followed).paths([0], np.r_[0:6, 5.125])
    assert paths[0, 0].tolist() == [0, 1, 2, 3, 4, 5, 5.125]


@pytest.mark.parametrize("frames", [0, 1, 10])
def test_a_still_picture_has_no_features(frames):
    assert track_features(film([10] * frames), max_features=50).places().shape == (0, 2)
