import mir_eval
import numpy as np
import pytest
import torch
from scipy.signal import butter, lfilter, sosfilt
from skimage.metrics import structural_similarity
from torchmetrics.functional.audio import scale_invariant_signal_distortion_ratio

from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.metrics.amid import amid, ssim
from seesep.metrics.separation import LIMIT_DB, bss_eval, si_sdr


def damaged(references, seed):
    rng = np.random.default_rng(seed)
    leaks = np.eye(len(references)) + 0.3 * rng.standard_normal((len(references),) * 2)
    echoed = lfilter([1, 0, 0.4, -0.2], 1, leaks @ references)
    return echoed + 0.1 * references.std() * rng.standard_normal(references.shape)


def assert_agrees_with_mir_eval(references):
    estimates = damaged(references, 1)
    theirs = mir_eval.separation.bss_eval_sources(references, estimates, False)[:3]
    ours = bss_eval(torch.tensor(references), torch.tensor(estimates))
    np.testing.assert_allclose([table.diagonal() for table in ours], theirs, atol=0.01)


@pytest.mark.parametrize("labels", [["violin", "drum"], ["cello", "flute", "shaker"]])
def test_bss_eval_agrees_with_mir_eval(labels):
    assert_agrees_with_mir_eval(
        stage_ensemble(labels, 1.5, 0, height_px=32).example(16_000).stems.double().numpy()
    )


def test_bss_eval_agrees_with_mir_eval_on_band_limited_sound():
    """As a 16-bit file holds it. With no noise floor at all, the projection is ill-posed."""
    white = np.random.default_rng(0).standard_normal((2, 12_000))
    assert_agrees_with_mir_eval(np.round(8000 * sosfilt(butter(12, 0.3, output="sos"), white)))


def test_every_estimate_is_scored_against_every_reference():
    references = torch.randn(2, 20_000, generator=torch.Generator().manual_seed(0))
    scores = bss_eval(references, torch.stack([references[1], references.sum(0)]))
    assert scores.sdr[1, 0] == LIMIT_DB
    assert scores.sdr[0, 0] < -10
    assert scores.sdr[:, 1].abs().max() < 0.5


def test_a_repeated_reference_still_gives_finite_scores():
    sound = torch.randn(1, 4000, generator=torch.Generator().manual_seed(0))
    assert all(table.isfinite().all() for table in bss_eval(sound.repeat(2, 1), sound.roll(900)))


def test_si_sdr_agrees_with_torchmetrics():
    references, errors = torch.randn(2, 3, 500, generator=torch.Generator().manual_seed(0))
    estimates = 3 * references + errors
    torch.testing.assert_close(
        si_sdr(references, estimates),
        scale_invariant_signal_distortion_ratio(estimates, references),
    )


def test_ssim_agrees_with_scikit_image():
    first, second = torch.rand(2, 40, 50, generator=torch.Generator().manual_seed(0)).double()
    second = (first + second) / 2
    assert ssim(first, second) == pytest.approx(
        structural_similarity(first.numpy(), second.numpy(), data_range=1)
    )


def test_amid_is_100_for_swapped_sources_and_low_for_right_ones():
    sources = torch.rand(2, 40, 50, generator=torch.Generator().manual_seed(0)) ** 8
    assert amid(sources, sources.flip(0)) == pytest.approx(100)
    assert abs(amid(sources, sources)) < 10
