import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seesep.vision.scan.flow import dense_flow

FPS = 25
SUBJECT, CORNER = np.s_[50:70, 70:90], np.s_[8:20, 8:30]


def texture(seed, shape=(200, 260)):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), 2)
    return np.clip(128 + 45 * noise / noise.std(), 0, 255).astype(np.uint8)


def shot(index, *, pan=0, stride=2, side=40, wall=None, seed=0):
    """A square that moves right by `stride` a frame, before a wall that moves right by `pan`."""
    wall = texture(seed) if wall is None else wall
    picture = wall[40:160, 50 - pan * index :][:, :160].copy()
    top, left = 60 - side // 2, 80 - side // 2 + (stride + pan) * index
    picture[top : top + side, left : left + side] = texture(seed + 1)[:side, :side]
    return picture


def flows_of(pictures, **options):
    return list(dense_flow(((at / FPS, pixels) for at, pixels in enumerate(pictures)), **options))


@pytest.mark.parametrize("pan", [0, 3, -4])
def test_the_subject_keeps_its_own_velocity_whatever_the_camera_does(pan):
    (flow,) = flows_of(shot(at, pan=pan) for at in range(2))
    assert flow.velocity[SUBJECT].mean(axis=(0, 1)) == pytest.approx([2 * FPS, 0], abs=5)
    assert flow.displacement[CORNER].mean(axis=(0, 1)) == pytest.approx([pan, 0], abs=0.2)
    assert flow.speed[CORNER].mean() < 2


def test_zoom_and_roll_are_camera_motion():
    wall = texture(0)
    turned = cv2.warpAffine(wall, cv2.getRotationMatrix2D((130, 100), 1.0, 1.02), wall.shape[::-1])
    (flow,) = flows_of([wall, turned])
    assert flow.speed.mean() < 0.05 * FPS * np.hypot(*flow.displacement.T).mean()


@pytest.mark.parametrize("wall", [texture(0), np.full((200, 260), 90, np.uint8)])
def test_a_large_subject_is_not_the_camera(wall):
    (flow,) = flows_of(shot(at, side=92, wall=wall) for at in range(2))
    assert flow.speed[SUBJECT].mean() == pytest.approx(2 * FPS, rel=0.1)
    assert flow.speed[:, :20].max() == 0


def test_sensor_noise_on_a_flat_wall_is_not_motion():
    rng = np.random.default_rng(0)
    walls = [rng.normal(90, 3, (200, 260)).astype(np.uint8) for _ in range(2)]
    (flow,) = flows_of(shot(at, wall=wall) for at, wall in enumerate(walls))
    assert flow.speed[:, :40].mean() < 0.1
    assert flow.speed[SUBJECT].mean() > FPS


def test_a_cut_is_flagged_and_has_no_motion_but_a_fast_pan_is_not_a_cut():
    flows = flows_of([shot(0), shot(1, pan=9), shot(0, seed=5), shot(1, seed=5)])
    assert [flow.cut for flow in flows] == [False, True, False]
    assert not flows[1].velocity.any()
    assert not flows[1].change.any()


def test_repeated_frames_give_a_steady_speed():
    flows = flows_of(shot(at // 2) for at in range(7))
    assert [flow.interval_s for flow in flows] == pytest.approx([2 / FPS] * 3)
    assert [flow.speed[SUBJECT].mean() for flow in flows] == pytest.approx([FPS] * 3, rel=0.1)


def test_a_pause_stays_still_and_the_move_after_it_stays_sharp():
    flows = flows_of([shot(0)] * 8 + [shot(1)])
    assert [bool(flow.speed.any()) for flow in flows] == [False] * 7 + [True]
    assert flows[-1].interval_s == pytest.approx(1 / FPS)


def test_flow_is_computed_as_frames_arrive():
    taken = []
    frames = ((taken.append(at) or at / FPS, shot(at)) for at in range(9))
    next(dense_flow(frames))
    assert taken == [0, 1]


@given(st.integers(1, 70), st.integers(1, 300), st.lists(st.integers(0, 2), min_size=2, max_size=7))
def test_steps_tile_the_time_and_are_finite_at_any_size(height, width, shifts):
    wall = texture(0, (70, 303))
    flows = flows_of((wall[:height, at : at + width] for at in shifts), backward=True)
    edges_s = [0, *(flow.end_s for flow in flows)]
    assert [flow.start_s for flow in flows] == edges_s[:-1]
    assert edges_s[-1] == (len(shifts) - 1) / FPS
    assert all(f.velocity.shape == (height, width, 2) and np.isfinite(f.speed).all() for f in flows)


def test_colour_frames_are_refused():
    with pytest.raises(ValueError, match="grey uint8"):
        flows_of([np.zeros((40, 40, 3), np.uint8)])


def test_a_camera_that_has_just_moved_is_believed_on_less_of_the_picture():
    def panned(index, textured):
        wall = np.full((200, 260), 128, np.uint8)
        wall[textured] = texture(0)[textured]
        return wall[40:160, 50 - 2 * index :][:, :160]

    part, steps = np.s_[65:135, 75:170], range(1, 4)
    alone = flows_of(panned(at, part) for at in steps)
    wall = [panned(at, np.s_[:]) for at in range(2)]
    after = flows_of([*wall, *(panned(at + 1, part) for at in steps)])
    assert [one.camera for one in alone] == [None, None]
    assert after[-1].camera[:, 2] == pytest.approx([2, 0], abs=0.3)
