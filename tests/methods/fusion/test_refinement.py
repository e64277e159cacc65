import pytest
import torch

from seesep.methods.fusion.refinement import refined_masks


@pytest.fixture(scope="module")
def parts():
    """Two sources of three notes each, `(sources, freq, frames)`."""
    generator = torch.Generator().manual_seed(0)
    notes = torch.rand(2, 120, 3, generator=generator) ** 8
    return notes @ (torch.rand(2, 3, 200, generator=generator) > 0.6).float() + 1e-4


def test_masks_with_random_errors_come_nearer_to_the_true_ones_and_keep_their_sum(parts):
    true, mixture = parts / parts.sum(0), parts.sum(0)
    wrong = torch.rand(mixture.shape, generator=torch.Generator().manual_seed(1)) < 0.2
    given = 0.9 * torch.where(wrong, true.flip(0), true)
    refined = refined_masks(given, mixture, 0)
    before, after = (((one - 0.9 * true) * mixture).square().sum() for one in (given, refined))
    assert after < 0.5 * before
    torch.testing.assert_close(refined.sum(0), given.sum(0))


def test_a_sound_that_was_split_evenly_stays_so(parts):
    halves = torch.full_like(parts, 0.5)
    torch.testing.assert_close(refined_masks(halves, parts.sum(0), 0), halves)


def test_silence_and_a_source_with_no_share_give_finite_masks(parts):
    masks = torch.stack([torch.ones_like(parts[0]), torch.zeros_like(parts[0])])
    torch.testing.assert_close(refined_masks(masks, parts.sum(0), 0), masks, atol=1e-3, rtol=0)
    assert refined_masks(masks, 0 * parts[0], 0).isfinite().all()
