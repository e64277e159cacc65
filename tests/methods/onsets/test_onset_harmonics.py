import pytest
import torch

from seesep.methods.onsets import harmonics
from seesep.methods.onsets.masks import Partials, binary_masks, soft_masks
from seesep.methods.onsets.settings import STFT

TIMES_S = torch.arange(2 * STFT.rate_hz).double() / STFT.rate_hz
COMB = {"bin_hz": STFT.bin_hz, "harmonics": 10}
ENDS = {"min_harmonics": 3, "interference_ratio": 2.5, "fade_ratio": 0.5, "max_frames": 40}
ONSET = torch.tensor([10])  # 0.4 s


def note(pitch_hz, start_s=0.4, stop_s=1.4, orders=range(1, 11), glide=0.0):
    phase = 2 * torch.pi * (pitch_hz * 2 ** (glide * (TIMES_S - start_s))).cumsum(0) / STFT.rate_hz
    level = ((TIMES_S - start_s) / 0.01).clamp(0, 1) * ((stop_s - TIMES_S) / 0.01).clamp(0, 1)
    return (level * sum((order * phase).sin() / order**0.5 for order in orders)).float()


def pitch_of(sound):
    return float(harmonics.onset_pitch(STFT(sound).abs(), ONSET, range_hz=(60, 2000), **COMB))


def tracked(sound, pitch_hz):
    return harmonics.track_notes(STFT(sound).abs(), ONSET, torch.tensor([pitch_hz]), **COMB, **ENDS)


@pytest.mark.parametrize("orders", [range(1, 11), range(2, 11), (1, 3, 5, 7), (1, 2), (1,)])
@pytest.mark.parametrize("pitch_hz", [110.0, 523.0])
def test_the_new_pitch_is_found_under_a_louder_old_one(pitch_hz, orders):
    sound = note(pitch_hz, orders=orders) + 1.5 * note(367, 0.0, 2.0)
    assert pitch_of(sound) == pytest.approx(pitch_hz, rel=0.025)


def test_the_guard_undoes_halving(monkeypatch):
    sound = note(400, orders=range(1, 4))
    monkeypatch.setattr(torch.Tensor, "rsqrt", lambda orders: orders**0.5)  # favour the fractions
    assert pitch_of(sound) == pytest.approx(400, rel=0.025)
    monkeypatch.setattr(harmonics, "HALVING_SHARE", 0.0)
    assert pitch_of(sound) < 210


@pytest.mark.parametrize("gain", [1e-4, 1.0])
def test_a_glide_is_followed_to_its_end_at_any_level(gain):
    notes = tracked(gain * note(220, glide=0.25), 220.0)
    expected_hz = 220 * 2 ** (0.25 * STFT.times_s(24))
    assert notes.pitch_hz[0, 1:24] == pytest.approx(expected_hz[1:].tolist(), rel=0.005)
    assert notes.amplitudes[0, :, :24].all()
    assert not notes.amplitudes[0, :, 27:].any()


def test_a_harmonic_that_is_invaded_or_fades_is_dropped_for_good():
    sound = note(220, orders=range(1, 10)) + note(220, stop_s=0.8, orders=[10])
    active = tracked(sound + 9 * note(880, 0.8, 1.0, orders=[1]), 220.0).amplitudes[0] > 0
    assert active[:, 8].all()
    assert (~active[:, 20]).nonzero()[:, 0].tolist() == [3, 9]


def test_a_note_ends_when_too_few_harmonics_are_left():
    sound = note(220, orders=[1, 2]) + note(220, stop_s=0.8, orders=range(3, 11))
    amplitudes = tracked(sound, 220.0).amplitudes[0]
    assert amplitudes[:, 8].all() and not amplitudes[:, 13:].any()


@pytest.mark.parametrize("make_masks", [binary_masks, soft_masks])
def test_masks_isolate_a_note_and_never_give_a_bin_away_twice(make_masks):
    wanted = note(220)
    sound = wanted + note(367, 0.0, 2.0)
    partials, spectrum = Partials.of(tracked(sound, 220.0), ONSET), STFT(sound)
    (mask,) = make_masks([partials], spectrum.abs(), bin_hz=STFT.bin_hz)
    error = STFT.inverse(mask * spectrum, len(sound)) - wanted
    assert error.square().sum() < 0.3 * wanted.square().sum()
    assert (make_masks is binary_masks) == (mask.unique().tolist() == [0, 1])
    assert make_masks([partials] * 2, spectrum.abs(), bin_hz=STFT.bin_hz).sum(0).max() <= 1 + 1e-6
    assert partials.melody_hz(50)[[5, 20, 45]] == pytest.approx([0, 220, 0], rel=0.01)
