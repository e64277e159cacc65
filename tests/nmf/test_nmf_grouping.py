"""From scores and timbres to shares and masks."""

import torch

from seesep.nmf.grouping import group_by_timbre, mel_timbres, soft_winners, source_masks, winners


def test_ties_go_to_the_tie_break_and_then_split():
    scores = torch.tensor([[1.0, 3.0, 2.0], [2.0, 2.0, 0.0], [0.0, 0.0, 0.0]])
    tie_break = torch.tensor([[9.0, 0.0, 0.0], [0.1, 0.2, 9.0], [1.0, 1.0, 0.0]])
    assert winners(scores, tie_break).tolist() == [[0, 1, 0], [0, 1, 0], [0.5, 0.5, 0]]


def test_soft_winners_run_from_proportional_to_hard():
    scores = torch.tensor([[1.0, 3.0], [0.0, 0.0]])
    torch.testing.assert_close(soft_winners(scores, 1), torch.tensor([[0.25, 0.75], [0.5, 0.5]]))
    torch.testing.assert_close(soft_winners(scores, 50), winners(scores))


def test_masks_are_each_sources_part_of_the_model():
    generator = torch.Generator().manual_seed(0)
    w, h = torch.rand(2, 5, 3, generator=generator), torch.rand(2, 3, 7, generator=generator)
    masks = source_masks(w, h, torch.eye(2)[[0, 1, 0]])
    torch.testing.assert_close(masks[:, 0], w[..., ::2] @ h[:, ::2] / (w @ h))
    torch.testing.assert_close(masks.sum(1), torch.ones(2, 5, 7))


def test_notes_are_grouped_by_their_filter_whatever_their_pitch_or_scale():
    bins = torch.arange(513.0)[:, None]
    combs = (bins % torch.tensor([5, 7, 9]) == 0).float()
    dark, bright = (-bins / 40).exp(), (-(((bins - 300) / 120) ** 2)).exp()
    w, h = torch.cat([combs * dark, combs * bright], 1), torch.ones(6, 4)
    scale = torch.logspace(-2, 2, 6)
    timbres = mel_timbres(w * scale, h / scale[:, None], rate_hz=16_000, bands=20)
    torch.testing.assert_close(timbres, mel_timbres(w, h, rate_hz=16_000, bands=20))
    assert group_by_timbre(timbres, 2).argmax(1).tolist() in ([0] * 3 + [1] * 3, [1] * 3 + [0] * 3)
