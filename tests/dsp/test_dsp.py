import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import ShortTimeFFT, get_window

from seesep.dsp import Stft, apply_masks, interpolate, ratio_masks, resample
from seesep.dsp.warp import FrequencyWarp


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


def tone(frequency_hz, rate_hz, seconds=1.0):
    return torch.sin(
        2 * torch.pi * frequency_hz * torch.arange(int(seconds * rate_hz)).double() / rate_hz
    ).float()


@given(
    st.integers(1, 3000), st.sampled_from(["hann", "hamming"]), st.sampled_from([None, 512, 375])
)
def test_the_stft_inverts_at_any_length(samples, window, padded):
    stft, sound = Stft(8000, 256, 64, window, padded), noise(2, 3, samples)
    spectrum = stft(sound)
    assert spectrum.shape == (2, 3, stft.bins, stft.frame_count(samples))
    torch.testing.assert_close(stft.inverse(spectrum, samples), sound, atol=1e-4, rtol=0)


@pytest.mark.parametrize("stft", [Stft(8000, 256, 100), Stft(8000, 255, 64, "hamming", 512)])
def test_the_inverse_of_a_masked_spectrum_agrees_with_torch(stft):
    spectrum = stft(noise(2, 2000).double())
    spectrum *= noise(*spectrum.shape)
    window = getattr(torch, f"{stft.window}_window")(stft.window_samples, dtype=torch.float64)
    theirs = torch.istft(spectrum, stft.n_fft, stft.hop_samples, len(window), window, length=2000)
    torch.testing.assert_close(stft.inverse(spectrum, 2000), theirs)


@pytest.mark.parametrize("rate_hz", [16_000, 44_100])
def test_a_complex_mask_moves_the_phase_at_any_rate(rate_hz):
    stft, angles = Stft(16_000, 1024, 320), 2 * torch.pi * 440 * torch.arange(rate_hz) / rate_hz
    masks = torch.tensor([1j, 1 - 1j])[:, None, None].expand(2, stft.bins, 51)
    stems = apply_masks(angles.sin()[None], rate_hz, masks, stft)[:, 0]
    inner = slice(rate_hz // 10, -rate_hz // 10)
    torch.testing.assert_close(stems[0, inner], angles.cos()[inner], atol=2e-3, rtol=0)
    torch.testing.assert_close(stems.sum(0), angles.sin(), atol=1e-5, rtol=0)


def test_the_stft_agrees_with_scipy():
    sound = noise(2000).double()
    ours = Stft(8000, 256, 64)(sound).abs().numpy()
    theirs = ShortTimeFFT(get_window("hann", 256), 64, 8000).stft(
        sound.numpy(), p0=0, p1=ours.shape[1]
    )
    np.testing.assert_allclose(ours, np.abs(theirs), atol=1e-9)


@pytest.mark.parametrize("rate_hz", [8000, 16_000, 44_100, 192_000])
def test_masks_that_sum_to_one_give_stems_that_sum_to_the_input(rate_hz):
    stft, sound = Stft(16_000, 1500, 375), noise(2, rate_hz // 2 + 7)
    masks = ratio_masks(noise(3, stft.bins, stft.frame_count(8000)).abs())
    torch.testing.assert_close(
        apply_masks(sound, rate_hz, masks, stft).sum(0), sound, atol=1e-4, rtol=0
    )


def test_a_mask_from_another_rate_cuts_at_the_same_frequency_and_keeps_the_treble():
    stft = Stft(16_000, 1024, 256)
    low, high = tone(500, 44_100), tone(6000, 44_100) + tone(15_000, 44_100)
    upper = (stft.frequencies_hz() > 2000).float()[:, None].expand(-1, 63)
    stems = apply_masks((low + high)[None], 44_100, torch.stack([1 - upper, upper]), stft)[:, 0]
    torch.testing.assert_close(
        stems[:, 2000:-2000], torch.stack([low, high])[:, 2000:-2000], atol=1e-3, rtol=0
    )


def test_empty_bins_are_shared_evenly():
    assert torch.equal(ratio_masks(torch.zeros(2, 3, 4)), torch.full((2, 3, 4), 0.5))


def test_resampling_keeps_a_tone_and_removes_what_would_alias():
    moved = resample(tone(1000, 44_100) + tone(12_000, 44_100), 44_100, 16_000)
    torch.testing.assert_close(moved[200:-200], tone(1000, 16_000)[200:-200], atol=2e-3, rtol=0)


def test_interpolation_agrees_with_numpy():
    known, wanted, values = torch.tensor([0.0, 1, 3, 7]), torch.linspace(-1, 9, 23), noise(4)
    np.testing.assert_allclose(
        interpolate(values, known, wanted), np.interp(wanted, known, values), atol=1e-6
    )


@pytest.mark.parametrize("scale", ["mel", "log"])
def test_warps_keep_constants(scale):
    warp = FrequencyWarp(Stft(16_000, 1500, 375), 256, scale)
    torch.testing.assert_close(warp(torch.ones(751, 2)), torch.ones(256, 2))
    torch.testing.assert_close(warp.inverse(torch.ones(256, 2)), torch.ones(751, 2))


def test_mel_rows_are_even_in_mel_and_lose_no_bin():
    stft = Stft(16_000, 1500, 375)
    warp = FrequencyWarp(stft, 256, "mel")
    mels = 2595 * torch.log10(1 + warp(stft.frequencies_hz()[:, None])[:, 0] / 700)
    torch.testing.assert_close(
        mels[1:-1], torch.linspace(0, 2840.0, 256).double()[1:-1], atol=2, rtol=0
    )
    assert (warp(torch.eye(751)).amax(0) > 0.05).all()
