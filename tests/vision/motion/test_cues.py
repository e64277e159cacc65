import cv2
import numpy as np
import pytest

from seesep.errors import MissingCueError
from seesep.media import Audio, Box, open_recording
from seesep.media.video import Pictures
from seesep.scene import Scene
from seesep.vision.motion import trajectory_clusters as clusters
from seesep.vision.motion.cues import (
    GLIMPSES,
    gaussian_players,
    motion_clusters,
    motion_heat,
    players,
)
from seesep.vision.motion.trajectories import PointTracker
from seesep.vision.scan.flow import dense_flow

FPS = 25
WHOLE = Box(0, 0, 160, 80)


def texture(seed, shape):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), 2)
    return np.clip(128 + 45 * noise / noise.std(), 0, 255).astype(np.uint8)


WALL, PATCH = texture(0, (80, 160)), texture(1, (32, 32))


def offsets(time_s):
    """Of a patch on the left that moves across, and of one on the right that moves down."""
    return 12 * np.sin(2 * np.pi * 0.7 * time_s), 12 * np.sin(2 * np.pi * 0.45 * time_s + 1)


def true_speeds(times_s):
    return np.abs(np.subtract(offsets(times_s + 0.02), offsets(times_s - 0.02))) / 0.04


def picture(index):
    canvas, (across, down) = WALL.copy(), offsets(index / FPS)
    for x, y in ((24 + across, 24), (104, 24 + down)):
        move = np.array([[1, 0, x], [0, 1, y]], float)
        cv2.warpAffine(PATCH, move, (160, 80), canvas, borderMode=cv2.BORDER_TRANSPARENT)
    return cv2.cvtColor(canvas, cv2.COLOR_GRAY2RGB)


def scene_of(seconds, draw=picture, *, sound_s=None, **known):
    audio = Audio(100, 1, round(100 * (sound_s or seconds)))
    return Scene(audio, Pictures(draw, max(1, round(seconds * FPS)), FPS), **known)


def test_players_are_found_left_to_right_and_given_boxes_keep_their_order():
    left, right = players(scene_of(2))
    assert left.contains(40, 40) and right.contains(120, 40)
    assert left.x + left.w < right.x
    assert players(scene_of(2, boxes=(right, left))) == [right, left]
    assert len(players(scene_of(1, source_count=3))) == 3


def test_each_player_gets_their_own_speed_and_direction():
    times_s = np.arange(0.1, 2.9, 0.023)
    motions = motion_clusters(scene_of(3))
    for motion, truth, degrees in zip(motions, true_speeds(times_s), (0, 90), strict=True):
        speed = motion.speeds_at(times_s)[0]
        assert np.corrcoef(speed, truth)[0, 1] > 0.9
        assert 0.5 < speed.mean() / truth.mean() < 1  # flow blurs into the wall around it
        off = np.sin(np.radians(motion.directions_at(times_s)[0] - degrees))
        assert np.median(np.abs(off)) < 0.1


def test_two_motions_in_one_box_keep_their_clusters_across_windows(monkeypatch):
    monkeypatch.setattr(clusters, "WINDOW_STEPS", 30)
    (motion,) = motion_clusters(scene_of(5, boxes=(WHOLE,)))
    for truth, place in zip(true_speeds(motion.times_s), ((40, 40), (120, 40)), strict=True):
        likeness = [np.corrcoef(speed, truth)[0, 1] for speed in motion.speeds]
        box = motion.cluster_boxes[np.argmax(likeness)]
        assert max(likeness) > 0.9
        assert box.contains(*place) and not box.contains(160 - place[0], 40)


def test_speeds_are_in_pixels_of_the_picture_as_shown():
    large = scene_of(1, lambda at: cv2.resize(picture(at), None, fx=4, fy=4))
    (small_motion,) = motion_clusters(scene_of(1), [WHOLE])
    (large_motion,) = motion_clusters(large, [WHOLE.scaled(4, 4)])
    ratio = large_motion.overall_speed.mean() / small_motion.overall_speed.mean()
    assert ratio == pytest.approx(4, rel=0.25)


def test_trajectories_follow_their_points_and_end_at_a_cut():
    pictures = [picture(at)[..., 0] for at in range(9)] + [texture(at, (80, 160)) for at in (7, 8)]
    flows = dense_flow(((at / FPS, pixels) for at, pixels in enumerate(pictures)), backward=True)
    seen = list(map(PointTracker().advance, flows))
    _, early, late = np.intersect1d(seen[0].track, seen[7].track, return_indices=True)
    inside = (np.abs(seen[0].position[early] - 40) < 9).all(axis=1)
    travel = (seen[7].position[late] - seen[0].position[early])[inside]
    assert len(travel) > 5
    assert np.median(travel, axis=0) == pytest.approx([offsets(7 / FPS)[0], 0], abs=1)
    assert len(seen[9].track) == 0


def test_cues_are_computed_once():
    drawn = []
    scene = scene_of(0.4, lambda at: drawn.append(at) or picture(at))
    first, count = motion_clusters(scene), len(drawn)
    assert motion_clusters(scene, gaussian_players(scene))[0] is first[0]
    assert len(drawn) == count


@pytest.mark.parametrize("seconds", [40, 3600])
def test_a_long_video_is_judged_by_glimpses_from_start_to_end(seconds):
    drawn = []
    heat = motion_heat(scene_of(seconds, lambda at: drawn.append(at) or picture(at)[20:60, :60]))
    assert len(drawn) <= 12 * GLIMPSES
    assert max(drawn) > 0.95 * seconds * FPS
    assert heat.max() > 0.1


@pytest.mark.parametrize("seconds", [0.04, 1])
def test_a_still_picture_gives_zero_speed(seconds):
    assert players(scene_of(seconds, lambda _: picture(0))) == []
    motions = motion_clusters(scene_of(seconds, lambda _: picture(0), source_count=2))
    assert [one.speeds_at(np.arange(5) / 5).tolist() for one in motions] == [[[0] * 5]] * 2


@pytest.mark.parametrize("box", [Box(30, 30, 1, 1), Box(0, 38, 160, 3), Box(150, 70, 10, 10)])
def test_any_box_and_a_short_clip_give_finite_speeds(box):
    (motion,) = motion_clusters(scene_of(0.2, boxes=(box,)))
    assert motion.speeds.shape[1] == len(motion.times_s)
    assert np.isfinite(motion.speeds).all()


def test_nothing_moves_after_the_picture_ends():
    (motion,) = motion_clusters(scene_of(0.8, sound_s=5, boxes=(WHOLE,)))
    assert motion.speeds_at(np.array([0.6, 0.62])).all(axis=1).any()
    assert not motion.speeds_at(np.array([3.0, 3.02])).any()


def test_a_sound_file_is_refused():
    with pytest.raises(MissingCueError, match="no picture"):
        players(Scene(Audio(100, 1, 100)))


def test_both_players_of_a_real_duet_are_found(shared_data):
    recording = open_recording(shared_data / "duets" / "guitar_violin.mp4", duration_s=5)
    violin, guitar = players(Scene(recording.audio, recording.video))
    assert violin.centre[0] < 280 < 380 < guitar.centre[0]
