import pytest
import torch

from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.dsp import ratio_masks
from seesep.media import Audio
from seesep.methods import load_method
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.network.refiner import Refiner
from seesep.methods.fusion.refinement import decidedness, shipped_refiner, with_refiner
from seesep.metrics.separation import si_sdr
from seesep.scene import Scene

REFINER = shipped_refiner(torch.device("cpu"))


@pytest.fixture(scope="module")
def stems():
    players = stage_ensemble(["flute", "cello", "trumpet"], 2, 1, height_px=32, rest_share=0)
    return players.example(STFT.rate_hz).stems


def blurred_masks(stems):
    """Of the true magnitudes, each mixed with those of the neighbouring bins."""
    magnitudes = torch.nn.functional.avg_pool2d(STFT(stems).abs(), (5, 3), 1, (2, 1))
    return ratio_masks(magnitudes)


def scores(stems, masks):
    return si_sdr(stems, STFT.inverse(masks * STFT(stems.sum(0)), stems.shape[-1]))


@pytest.mark.parametrize("count", [2, 3])
def test_it_improves_blurred_masks_also_by_their_phase_and_keeps_their_sum(stems, count):
    stems = stems[:count]
    masks = blurred_masks(stems)
    refined = with_refiner(REFINER, STFT(stems.sum(0)), masks)
    assert scores(stems, refined).mean() > scores(stems, masks).mean() + 1
    assert scores(stems, refined).mean() > scores(stems, refined.real).mean()
    torch.testing.assert_close(refined.sum(0), masks.sum(0) + 0j)


def test_the_order_of_the_sources_the_level_and_the_batch_do_not_matter(stems):
    spectrum, masks = STFT(stems.sum(0)), blurred_masks(stems)
    spectra = torch.stack([spectrum, 2.0**-16 * spectrum])
    plain, other = REFINER(spectra, torch.stack([masks, masks.roll(1, 0)]))[-1]
    assert ((other - plain.roll(1, 0)) * spectrum).norm() < 1e-3 * spectrum.norm()


def test_a_new_refiner_changes_nothing(stems):
    masks = blurred_masks(stems)
    torch.testing.assert_close(with_refiner(Refiner(), STFT(stems.sum(0)), masks), masks + 0j)


def test_a_single_source_is_refined_against_what_it_leaves(stems):
    spectrum, masks = STFT(stems[:2].sum(0)), blurred_masks(stems[:2])
    alone, both = (with_refiner(REFINER, spectrum, one) for one in (masks[:1], masks))
    assert ((alone[0] - both[0]) * spectrum).norm() < 1e-3 * spectrum.norm()


def test_masks_that_were_split_for_lack_of_evidence_stay_so(stems):
    sizes, spectrum = torch.full((2,), 0.5), STFT(stems.sum(0))
    assert decidedness(torch.tensor([[0.6, 0.4], [0.4, 0.6]]), sizes) == 0
    assert decidedness(torch.tensor([[1.0, 0], [0, 0]]), sizes) == 1
    masks = blurred_masks(stems)
    assert torch.equal(with_refiner(REFINER, spectrum, masks, 0), masks)
    halves = torch.full_like(masks[:2], 0.5)
    torch.testing.assert_close(with_refiner(REFINER, spectrum, halves), halves + 0j)


@pytest.mark.parametrize("frames", [1, 2, 30])
@pytest.mark.parametrize("level", [0, 1])
def test_silence_a_short_sound_and_a_source_with_no_share_give_finite_masks(stems, frames, level):
    spectrum = level * STFT(stems.sum(0))[:, 20 : 20 + frames]
    masks = torch.tensor([1.0, 0])[:, None, None].expand(2, *spectrum.shape)
    assert with_refiner(REFINER, spectrum, masks).isfinite().all()


def test_fusion_gives_cleaner_stems_with_it(stems):
    scene = Scene(Audio.from_tensor(stems[:2].sum(0), STFT.rate_hz), source_count=2)
    means = []
    for refiner in (True, False):
        sources = load_method("fusion", {"refiner": refiner}).separate(scene).sources
        found = torch.cat([source.audio.read() for source in sources])
        torch.testing.assert_close(found.sum(0), stems[:2].sum(0), atol=1e-4, rtol=0)
        means.append(si_sdr(stems[:2, None], found).amax(1).mean())
    assert means[0] > means[1] + 0.5
