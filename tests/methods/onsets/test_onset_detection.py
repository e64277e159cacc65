import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d, median_filter

from seesep.media import Audio
from seesep.methods.onsets import cues
from seesep.methods.onsets.audio import audio_onsets, onset_strength, relative_rise
from seesep.methods.onsets.clock import CLOCK_HZ
from seesep.methods.onsets.peaks import pick_peaks, running_median
from seesep.methods.onsets.visual import smooth_paths, speed_and_acceleration, visual_onsets

RATE_HZ = 16_000


def tone(start_s, pitch_hz, duration_s=3.0, vibrato=0.0):
    times_s = torch.arange(round(duration_s * RATE_HZ)).double() / RATE_HZ
    phase = 2 * torch.pi * pitch_hz * (1 + vibrato * (35 * times_s).sin()).cumsum(0) / RATE_HZ
    level = ((times_s - start_s) / 0.01).clamp(0, 1)
    return (level * sum((order * phase).sin() / order for order in range(1, 9))).float()


def heard_s(sound):
    onsets = audio_onsets(cues.audio_strength(Audio.from_tensor(sound, RATE_HZ)), threshold=1.5)
    return (onsets.nonzero()[:, 0] / CLOCK_HZ).tolist()


def seen_steps(paths, **changes):
    timing = {"merge_s": 0.04, "prune_s": 0.2, "max_shift_s": 0.0} | changes
    smooth = smooth_paths(paths, median_s=0.12, sigma_s=0.015)
    return visual_onsets(smooth, **timing)[0].nonzero()[:, 0].tolist()


def turning(*turns):
    """A path that changes its velocity by some pixels per step at some steps."""
    velocity = sum(change * (torch.arange(400) >= step) for step, change in turns) + 0.3
    return torch.stack([velocity.cumsum(0), torch.zeros(400)])[None]


@given(st.lists(st.integers(0, 5), min_size=1, max_size=40), st.integers(1, 6))
def test_peaks_pass_the_threshold_keep_apart_and_include_the_highest(values, radius):
    curve = torch.tensor(values).float()
    steps = pick_peaks(curve, torch.tensor(1.0), prune_radius=radius).nonzero()[:, 0]
    assert (curve[steps] > 1).all()
    assert (steps.diff() > radius).all()
    assert (values.index(max(values)) in steps) == (max(values) > 1)


def test_running_median_agrees_with_scipy():
    curve = torch.rand(60, generator=torch.Generator().manual_seed(0))
    assert np.array_equal(running_median(curve, 5)[5:-5], median_filter(curve, 11)[5:-5])


def test_rise_is_the_papers_formula_bin_by_bin():
    now, before = 0.1 + torch.rand(2, 12, 3, generator=torch.Generator().manual_seed(0))
    rise = relative_rise(now, before, torch.tensor(0.0), drift_bins=1)
    for row, column in np.ndindex(10, 3):
        level = now[row + 1, column]
        aligned = min(before[row : row + 3, column], key=lambda old, new=level: abs(new - old))
        assert rise[row + 1, column] == pytest.approx(max(0, float(level / aligned) - 1), abs=1e-5)


def test_a_drifting_partial_is_not_new():
    before, floor = torch.zeros(300, 1), torch.tensor(0.01)
    before[200] = 1
    assert relative_rise(before.roll(4, 0), before, floor, drift_bins=7).sum() == 0
    assert relative_rise(before.roll(4, 0), before, floor, drift_bins=0).sum() > 50


@pytest.mark.parametrize("gain", [1e-4, 1.0])
def test_a_new_sound_is_heard_over_a_lingering_vibrato_at_any_level(gain):
    sound = tone(0.5, 330, vibrato=0.008) + 0.5 * tone(1.7, 247)
    assert heard_s(gain * sound) == pytest.approx([0.5, 1.7], abs=0.035)


def test_the_ripple_after_a_sharp_attack_is_not_an_onset():
    strength = torch.zeros(200)
    strength[[50, 58, 150]] = torch.tensor([1300.0, 15, 15])
    assert audio_onsets(strength, threshold=1.5).nonzero()[:, 0].tolist() == [50, 150]


def test_silence_has_no_onset_and_noise_only_its_start():
    assert heard_s(torch.zeros(RATE_HZ)) == []
    noise = torch.randn(2 * RATE_HZ, generator=torch.Generator().manual_seed(0))
    assert all(time_s < 0.05 for time_s in heard_s(noise))


def test_blocks_leave_no_seam(monkeypatch):
    audio = Audio.from_tensor(tone(0.5, 330) + tone(1.2, 247), RATE_HZ)
    whole = onset_strength(cues.magnitudes(audio, 0, cues.step_count(audio)))
    monkeypatch.setattr(cues, "_BLOCK_STEPS", 120)
    torch.testing.assert_close(cues.audio_strength(audio), whole, atol=1e-2, rtol=1e-3)


def test_smoothing_agrees_with_scipy():
    paths = torch.rand(2, 2, 80, generator=torch.Generator().manual_seed(0))
    median = median_filter(paths, (1, 1, 21), mode="nearest")
    expected = gaussian_filter1d(median, 4, mode="nearest", truncate=3)
    smooth = smooth_paths(paths, median_s=0.2, sigma_s=0.04)
    assert np.allclose(smooth[..., 22:-22], expected[..., 22:-22], atol=1e-5)


def test_smoothing_does_not_brake_at_the_ends():
    paths = turning((0, 5))
    torch.testing.assert_close(smooth_paths(paths, median_s=0.2, sigma_s=0.04), paths)


def test_acceleration_is_per_frame_of_the_paper():
    frames = torch.arange(40.0) / 4
    paths = torch.stack([3 * frames**2 / 2, 4 * frames**2 / 2])[None]
    assert speed_and_acceleration(paths)[1][0, 4:-4] == pytest.approx(5, abs=1e-3)


def test_turns_are_onsets_and_steady_motion_or_a_tremor_is_not():
    assert seen_steps(turning((100, 1), (250, 1))) == pytest.approx([100, 250], abs=2)
    assert seen_steps(turning((0, 1))) == []
    assert seen_steps(0.01 * turning((100, 1), (250, 1))) == []


def test_a_tracking_glitch_is_filtered_out():
    paths = torch.zeros(1, 2, 400)
    paths[..., 200:204] = 30
    assert seen_steps(paths) == []


def test_pruning_keeps_the_stronger_turn():
    paths = turning((100, 1), (130, 2))
    assert len(seen_steps(paths)) == 2
    assert seen_steps(paths, prune_s=0.4) == pytest.approx([130], abs=2)


def test_the_shift_stops_at_its_limit_or_where_the_decrease_does():
    (peak,) = seen_steps(turning((100, 1)))
    assert seen_steps(turning((100, 1)), max_shift_s=0.08) == [peak + 8]
    assert peak + 8 < seen_steps(turning((100, 1)), max_shift_s=1.0)[0] < peak + 40
