import numpy as np
import pytest
import torch

from seesep.methods.onsets.chance import against_chance
from seesep.methods.onsets.matching import match_likelihood, match_objects

STEPS = 1500
RULES = {"tolerance_s": 0.12, "significance": 0.02, "limit": 8}


def rhythms(count, seed, gaps=(30, 110)):
    steps = np.random.default_rng(seed).integers(*gaps, (count, 200)).cumsum(1)
    return torch.from_numpy(np.array([np.isin(np.arange(STEPS), row[row < 1480]) for row in steps]))


def test_likelihood_is_eq_14():
    visual, audio = rhythms(5, 0, (2, 9)), rhythms(1, 1, (2, 9))[0]
    expected = visual.long() @ audio.long() - visual.long() @ (1 - audio.long())
    assert torch.equal(match_likelihood(visual, audio, tolerance_s=0), expected)


@pytest.mark.parametrize(("lag", "sign"), [(-13, -1), (-12, 1), (12, 1), (13, -1)])
def test_tolerance_is_eq_19(lag, sign):
    visual = rhythms(1, 0)
    assert match_likelihood(visual, visual[0].roll(lag), tolerance_s=0.12) == sign * visual.sum()


def test_objects_are_found_among_distractors_with_their_lags_and_onsets():
    visual = rhythms(60, 0)
    sounds = {7: visual[7].roll(5), 31: visual[31].roll(-3)}
    matches = match_objects(visual, sounds[7] | sounds[31], **RULES)
    assert {match.feature: match.lag_steps for match in matches} == {7: 5, 31: -3}
    assert not (matches[0].onsets & matches[1].onsets).any()
    for match in matches:
        assert (match.onsets ^ sounds[match.feature]).sum() <= 1
        assert match.sigmas > 4


def test_dense_sound_passes_the_papers_rule_but_not_the_chance_test():
    visual, audio = rhythms(60, 0), rhythms(1, 1, (8, 25))[0]
    assert match_objects(visual, audio, **RULES | {"significance": 1.0})
    assert not match_objects(visual, audio, **RULES)


def test_the_stop_rule_refuses_a_feature_that_mostly_moves_in_silence():
    visual = rhythms(1, 0)
    audio = visual[0] & (torch.arange(STEPS) < STEPS // 3)
    assert not match_objects(visual, audio, **RULES | {"significance": 1.0})


def test_p_values_are_honest_however_many_features_are_searched():
    nothing = torch.zeros(STEPS, dtype=torch.bool)
    visual = rhythms(50, 0)
    smallest = [
        float(against_chance(visual, audio, nothing, tolerance_s=0.12).p_value.min())
        for audio in rhythms(100, 1)
    ]
    assert np.mean(np.less(smallest, 0.1)) <= 0.16
    assert 0.4 < np.mean(smallest) < 0.62


def test_a_metronome_proves_nothing():
    beat = torch.arange(STEPS) % 50 == 10
    assert not match_objects(beat[None], beat, **RULES)


def test_features_that_move_together_or_lie_together_are_one_object():
    first, second = rhythms(2, 0)
    (match,) = match_objects(torch.stack([first, first.roll(2)]), first, **RULES)
    assert match.companions.all()
    both, close = torch.stack([first, second]), torch.ones(2, 2, dtype=torch.bool)
    assert len(match_objects(both, first | second, **RULES)) == 2
    assert len(match_objects(both, first | second, neighbours=close, **RULES)) == 1


def test_only_features_in_a_region_compete_and_a_guess_is_marked():
    visual = rhythms(6, 0)
    regions = torch.tensor([[0, 0, 0, 0, 1, 1], [0, 1, 1, 0, 0, 0]]).bool()
    sure, guess = match_objects(
        visual, visual[0] | visual[2], insist=True, regions=regions, **RULES
    )
    assert (sure.feature, sure.region, sure.accepted) == (2, 1, True)
    assert (guess.region, guess.accepted) == (0, False)
