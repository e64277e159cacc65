import numpy as np
import pytest
import torch

from seesep.dsp.resampling import resample_motion
from seesep.errors import MissingCueError
from seesep.media import Audio, Box
from seesep.media.motion_track import MotionTrack
from seesep.methods._nmf import motion as motion_module
from seesep.scene import Scene
from seesep.vision.motion.bowing import (
    bow_activations,
    track_activations,
    track_speeds,
    video_activations,
)
from seesep.vision.motion.trajectory_clusters import PlayerMotion


def test_the_speed_lands_in_the_row_of_its_string():
    velocity, inclination = torch.tensor([[1.0, -2, 3, -4, 5], [-20, -9, 1, 11, 20]])
    expected = [[1, 0, 0, 0, 0], [0, 2, 0, 0, 0], [0, 0, 3, 0, 0], [0, 0, 0, 4, 5]]
    assert bow_activations(velocity, inclination).tolist() == expected
    both = bow_activations(velocity.expand(2, 5), torch.stack([inclination, 3 * inclination + 7]))
    assert both.tolist() == [expected, expected]


def test_a_bow_that_never_tilts_uses_one_row():
    assert bow_activations(torch.ones(3), torch.zeros(3)).sum(dim=1).tolist() == [3, 0, 0, 0]


def test_a_tremolo_keeps_its_speed_on_a_slower_clock():
    clock_s = torch.arange(480) / 240
    track = MotionTrack(clock_s, torch.sin(2 * torch.pi * 10 * clock_s + 0.1)[None])
    assert track_speeds(track, np.arange(1, 19) / 10) == pytest.approx(2 / np.pi, abs=0.02)


def test_a_track_without_a_clock_is_spread_over_the_frames():
    track = MotionTrack(None, torch.tensor([[0.0, 0, 4, 4]]))
    assert track_speeds(track, torch.linspace(0, 8, 9)).tolist() == [[0, 0, 0, 0, 2, 4, 4, 4, 4]]
    with pytest.raises(MissingCueError, match="inclination"):
        track_activations(track, torch.arange(3))


@pytest.mark.parametrize("step_s", [0.003, 0.2])
def test_resampling_an_uneven_clock_does_not_shift_a_ramp(step_s):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 200))
    new_s = np.arange(1, 4, step_s)
    assert resample_motion(2 * times_s, times_s, new_s) == pytest.approx(2 * new_s, abs=0.01)


def test_the_cluster_reported_is_the_one_taken_for_the_bow(monkeypatch):
    times_s, box, speeds = np.arange(25) / 25, Box(0, 0, 9, 9), np.outer([20, 30], np.ones(25))
    velocities = np.stack([speeds, 0 * speeds], 1)
    motion = PlayerMotion(box, times_s, speeds, velocities, [box] * 2, speeds[0], speeds[0])
    monkeypatch.setattr(motion_module, "_players", lambda *_: [motion])
    scene = Scene(Audio.from_tensor(torch.zeros(8000), 8000))
    (mover,) = motion_module.bowings(scene, torch.from_numpy(times_s), "a test", 4)
    assert mover.rows.sum(0).numpy() == pytest.approx(speeds[mover.clusters[0]])


def test_direction_stands_in_for_inclination_even_across_the_horizontal():
    times_s = np.arange(200) / 25
    string = np.arange(200) // 50
    strokes = np.where(np.arange(200) % 10 < 5, 30, -30)
    bow = strokes * np.exp(1j * np.radians(-21 + 14 * string))
    velocities = np.stack([np.ones((2, 200)), [bow.real, -bow.imag]])
    box, speeds = Box(0, 0, 9, 9), np.linalg.norm(velocities, axis=1)
    motion = PlayerMotion(box, times_s, speeds, velocities, [box] * 2, speeds[0], speeds[0])
    activations = video_activations(motion, times_s).numpy()
    assert (activations.argmax(axis=0) == string).mean() > 0.93
    assert activations.sum(axis=0) == pytest.approx(30)
