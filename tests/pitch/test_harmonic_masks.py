import pytest
import torch

from seesep.dsp import resample
from seesep.pitch.masks import MASK_STFT, MaskSettings, harmonic_masks, harmonic_models
from seesep.pitch.scale import RATE_HZ, midi_to_hz


def masks_of(sound, midi, iterations=3):
    settings = MaskSettings(iterations=iterations, hold_s=0.06, power=2)
    return harmonic_masks(MASK_STFT(sound).abs(), midi_to_hz(midi), settings)


@pytest.fixture(scope="module")
def duet(voice):
    """Two voices that end an octave apart."""
    midi = torch.tensor([[64.0, 66, 69], [54, 55, 57]]).repeat_interleave(50, 1)
    stems = torch.stack([voice(midi[0], 1.5), voice(midi[1])])
    return midi, resample(stems, RATE_HZ, MASK_STFT.rate_hz)


def test_an_overlapped_partial_is_shared_by_harmonic_number_and_then_by_level(duet):
    midi, stems = duet
    shared = (slice(None), round(440 / MASK_STFT.bin_hz), 62)
    assert masks_of(stems.sum(0), midi, 0)[shared].tolist() == pytest.approx([0.8, 0.2], abs=0.01)
    assert masks_of(stems[0] + 0.2 * stems[1], midi)[shared][0] > 0.88
    assert masks_of(0.1 * stems[0] + stems[1], midi)[shared][0] < 0.5


def test_the_divergence_falls_with_each_round(duet):
    midi, stems = duet
    magnitude = MASK_STFT(stems.sum(0)).abs()[:, :75] + 1e-6
    fits = [harmonic_models(magnitude, midi_to_hz(midi[:, ::2]), n).sum(0) for n in (0, 1, 2, 6)]
    costs = [(magnitude * (magnitude / fit).log() - magnitude + fit).sum() for fit in fits]
    assert costs[0] > costs[1] > costs[2] > costs[3]


@pytest.mark.parametrize("gain", [0.0, 1e-9, 1e6])
def test_masks_sum_to_one_near_notes_and_to_zero_in_rests(duet, gain):
    midi, stems = duet[0].clone(), duet[1]
    midi[0, 50:], midi[1, 100:] = 0, 0
    masks = masks_of(gain * stems.sum(0), midi)
    torch.testing.assert_close(masks.sum(0)[:, :53], torch.ones(MASK_STFT.bins, 53))
    assert not masks[:, :, 53:].any()
    assert masks[0, :, 28:].max() < 1e-6
