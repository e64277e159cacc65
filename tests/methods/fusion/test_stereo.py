import pytest
import torch
from torch.nn import functional as F

from seesep.dsp.masks import ratio_masks
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.stereo import Directions


@pytest.fixture(scope="module")
def sources():
    """Two noises that come and go in each band."""
    generator = torch.Generator().manual_seed(0)
    levels = torch.randn(2, 1, 30, 20, generator=generator).mul(1.5).exp()
    spectra = STFT(torch.randn(2, 32_000, generator=generator))
    return STFT.inverse(
        spectra * F.interpolate(levels, spectra.shape[1:], mode="bilinear")[:, 0], 32_000
    )


def masks_of(sources):
    """The true masks, and ones that are only a little better than chance."""
    true = ratio_masks(STFT(sources).abs(), power=2)
    return true, 0.35 + 0.3 * true


def error(masks, true, sources):
    power = STFT(sources.sum(0)).abs().square()
    return ((masks - true).square() * power).sum() / power.sum()


@pytest.mark.parametrize(("gain", "delay"), [(0.6, 0), (1, 3), (0.8, 9)])
@pytest.mark.parametrize("swapped", [False, True])
def test_level_or_delay_sharpens_weak_masks_and_tells_the_side(sources, gain, delay, swapped):
    near, far = sources, gain * sources.roll(delay, 1)
    channels = torch.stack([near[0] + far[1], far[0] + near[1]])
    directions = Directions.of(STFT(channels.flip(0) if swapped else channels))
    true, weak = masks_of(sources)
    refined, trust = directions.refine(weak)
    assert trust == 1 and error(refined, true, sources) < 0.2 * error(weak, true, sources)
    torch.testing.assert_close(refined.sum(0), torch.ones_like(weak[0]))
    assert (directions.sides(refined) * torch.tensor([-1, 1]) * (-1) ** swapped > 0.5).all()


@pytest.mark.parametrize("gain", [1, 0.3, 0, -1])
def test_one_signal_in_both_channels_has_no_directions(sources, gain):
    assert Directions.of(STFT(sources.sum(0) * torch.tensor([[1], [gain]]))) is None
    assert Directions.of(STFT(0 * sources)) is None


@pytest.mark.parametrize("delay", [5, 150])
def test_stereo_that_a_filter_made_changes_nothing(sources, delay):
    mono = sources.sum(0)
    echo = 0.6 * mono.roll(delay)
    _, weak = masks_of(sources)
    refined, trust = Directions.of(STFT(torch.stack([mono + echo, mono - echo]))).refine(weak)
    assert trust == 0 and torch.equal(refined, weak)
