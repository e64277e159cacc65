"""The assignment under the shipped weights, on planted cues."""

from itertools import product

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from seesep.methods import load_method
from seesep.methods.fusion.assignment import Scores
from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.cues import Cast
from seesep.methods.fusion.decision import decide
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.methods.fusion.kmeans import Clusters, find_clusters
from seesep.methods.fusion.summary import Summary
from seesep.methods.fusion.weights import fitted_weights, weights_under
from seesep.methods.partitions import members, set_marginals
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.pretrained.objects import OBJECTS

SETS, HALVES = members(8), [0] * 4 + [1] * 4
FIRST, SECOND = [1] * 4 + [0] * 4, HALVES


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def heard(kinds=HALVES, classes=None, hz=(600, 600), sides=None):
    """Eight equal clusters of two kinds of sound."""
    kinds = torch.tensor(kinds)
    if classes:
        classes = (
            0.8 * torch.eye(12)[[SOUND_CLASSES.index(name) for name in classes]][kinds] + 0.2 / 12
        )
    clusters = Clusters(0.7 * torch.eye(2)[kinds], torch.full((8,), 1 / 8))
    return Segment(
        clusters, 1.0, torch.tensor(hz).log2()[kinds], classes, sides and torch.tensor(sides)[kinds]
    )


def moving_with(segment, favourites):
    """Each player goes with one kind of sound, or with none."""
    purity = SETS @ segment.clusters.centroids / 0.7 / SETS.sum(1, keepdim=True).clamp(min=1)
    nats = torch.stack(
        [0 * SETS[:, 0] if kind is None else 5 * purity[:, kind] - 1.5 for kind in favourites]
    )
    return SegmentEvidence(nats, nats, 0 * nats, 0 * nats + 1, {}, None)


def people(*objects):
    seen = torch.tensor([[0.8 * (name == own) for name in OBJECTS] for own in objects])
    ones = torch.ones(len(objects))
    traits = {"unknown_thing": 0 * ones, "sureness": ones, "liveliness": 0.6 * ones}
    return Cast(seen, ones, torch.linspace(-0.5, 0.5, len(objects)), traits, True)


def decided(segments, favourites, objects=None, settings=None, **known):
    """`favourites` holds for every segment, unless it is a list for each."""
    each = favourites if isinstance(favourites[0], list) else [favourites] * len(segments)
    cast = people(*(objects or [None] * len(each[0])))
    matches = list(map(moving_with, segments, each))
    return decide(segments, matches, cast, load_method("fusion", settings).settings, **known)


def assert_shares(found, expected):
    torch.testing.assert_close(found, torch.tensor(expected).float(), atol=0.1, rtol=0)


@given(st.integers(1, 4), st.integers(0, 99))
def test_the_marginals_equal_those_of_listing_every_assignment(owners, seed):
    scores = 3 * torch.randn(owners, 16, generator=seeded(seed))
    assignments = torch.tensor(list(product(range(owners), repeat=4)))
    sets = torch.stack(
        [((assignments == owner) * 2 ** torch.arange(4)).sum(1) for owner in range(owners)]
    )
    totals = scores.gather(1, sets).sum(0)
    expected = torch.zeros(owners, 16).scatter_add(1, sets, totals.softmax(0).expand(owners, -1))
    torch.testing.assert_close(set_marginals(scores), expected, atol=1e-5, rtol=0)
    assert torch.equal(set_marginals(scores, best=True).argmax(1), sets[:, totals.argmax()])


@given(st.integers(0, 99))
def test_a_player_is_scored_on_both_outlets_together(seed):
    owners, players = (
        2 * torch.randn(5, 8, generator=seeded(seed)),
        torch.randn(2, 8, generator=seeded(1)),
    )
    choices = torch.tensor(list(product(range(5), repeat=3)))
    sets = torch.stack([((choices == owner) * 2 ** torch.arange(3)).sum(1) for owner in range(5)])
    totals = owners.gather(1, sets).sum(0) + players.gather(1, sets[:4:2] + sets[1::2]).sum(0)
    scores = Scores(owners, players)
    assert float(scores.log_partition()) == pytest.approx(float(totals.logsumexp(0)), abs=1e-4)
    assert torch.equal(scores.marginals(best=True).argmax(1), sets[:, totals.argmax()])


def test_a_tie_gives_one_whole_assignment():
    found = set_marginals(torch.zeros(3, 16), best=True)
    assert found.amax(1).tolist() == [1, 1, 1] and (found @ members(4)).sum(0).tolist() == [1] * 4


def test_planted_clusters_are_found_with_their_weights():
    labels = torch.arange(3).repeat_interleave(10)[:, None].expand(30, 20)
    embeddings = torch.eye(3)[labels] + 0.02 * torch.randn(30, 20, 3, generator=seeded())
    clusters = find_clusters(embeddings, (labels + 1) / (labels + 1).sum(), seeded(), count=3)
    order = clusters.masses.argsort()
    assert clusters.masses[order].tolist() == pytest.approx([1 / 6, 2 / 6, 3 / 6], abs=0.01)
    assert torch.equal(clusters.masks(embeddings)[order].argmax(0), labels)


def test_the_sound_groups_and_one_players_motion_names_both():
    found = decided([heard(classes=["bowed"] * 2)], [1, None], boxes=2)
    assert_shares(found.shares[0], [SECOND, FIRST])
    assert min(found.confidences) > 0.9


def test_with_no_evidence_the_sounds_stay_apart_and_their_naming_is_a_coin_toss():
    found = decided([heard(classes=["bowed"] * 2)], [None, None], boxes=2)
    assert_shares(found.shares[0][found.shares[0][:, 0].argsort()], [SECOND, FIRST])
    assert found.confidences == pytest.approx([0.5, 0.5], abs=0.03)


@pytest.mark.parametrize(
    ("segment", "objects"),
    [
        (heard(classes=["woodwind", "plucked"]), ["guitar", "saxophone"]),
        (heard(classes=["bowed"] * 2, hz=(1150, 350)), ["cello", "violin"]),
        (heard(classes=["bowed"] * 2, sides=[0.8, -0.8]), [None, None]),
    ],
    ids=["class", "register", "side"],
)
def test_one_cue_names_players_who_do_not_move_unless_its_weight_is_0(segment, objects):
    assert_shares(decided([segment], [None, None], objects, boxes=2).shares[0], [SECOND, FIRST])
    for settings in (
        {"cues.classes": 0, "assignment.side_weight": 0},
        {"assignment.visual_weight": 0},
    ):
        found = decided([segment], [None, None], objects, settings, boxes=2)
        assert found.confidences == pytest.approx([0.5, 0.5], abs=0.03)


def test_motion_shows_that_the_channels_are_swapped():
    segment = heard(classes=["bowed"] * 2, sides=[1.0, -1.0])
    found = decided(
        [segment] * 2, [[0, 1], [None, None]], settings={"assignment.memory": 0}, boxes=2
    )
    assert_shares(found.shares[1], [FIRST, SECOND])


def test_a_singer_who_plays_is_two_sources_and_one_in_a_box():
    segment = heard(classes=["voice", "plucked"])
    found = decided([segment], [1], ["guitar"])
    assert (found.players, found.voices) == ([0, 0], {0: 0})
    assert_shares(found.shares[0], [FIRST, SECOND])
    assert_shares(decided([segment], [1], ["guitar"], boxes=1).shares[0], [[1] * 8])


def test_a_bystander_gets_nothing_and_a_noise_goes_to_nobody():
    assert decided([heard([0] * 8, ["bowed"])], [None, 0]).players == [1]
    assert_shares(decided([heard(classes=["voice", "background"])], [0]).shares[0], [FIRST])


def test_the_costs_of_a_source_and_of_off_screen_still_set_the_count():
    segment = heard(classes=["bowed", "background"])
    assert len(decided([segment], [0]).players) == 1
    everything = decided([segment], [0], settings={"assignment.offscreen_cost": 1})
    assert_shares(everything.shares[0].sum(0), [1] * 8)
    duet = heard(classes=["bowed", "drums"])
    costly = {"assignment.source_cost": 0.4, "assignment.offscreen_cost": 1}
    assert [len(decided([duet], [0, 1], settings=one).players) for one in ({}, costly)] == [2, 1]


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_given_count_is_kept(count):
    found = decided([heard(classes=["bowed", "drums"])], [0, 1], count=count)
    assert len(found.players) == len(found.shares[0]) == count


def test_the_default_settings_give_the_fitted_weights():
    settings = load_method("fusion").settings
    assert weights_under(settings.cues, settings.assignment) == fitted_weights()


def test_by_sound_alone_the_groups_stay_apart():
    found = decide([heard()], [], None, load_method("fusion").settings)
    assert found.players == [None, None] and min(found.confidences) > 0.9
    assert_shares(found.shares[0][found.shares[0][:, 0].argsort()], [SECOND, FIRST])


def test_one_telling_segment_names_the_others_and_a_solo_passage_stays_whole():
    segments = [heard(kinds, ["bowed"] * 2) for kinds in ([0, 1] * 4, HALVES, [1] * 8)]
    first, _, last = decided(segments, [[None, None], [0, 1], [None, None]]).shares
    assert_shares(first, [[1, 0] * 4, [0, 1] * 4])
    assert_shares(last, [[0] * 8, [1] * 8])


def test_the_gain_of_a_split_is_the_scatter_between_the_two_sounds_of_a_source():
    gains = heard().clusters.split_gain(torch.tensor([[1.0] * 8, FIRST, [0] * 8]))
    assert gains.tolist() == pytest.approx([0.49 / 2, 0, 0], abs=1e-6)


def test_a_source_that_seldom_sounds_is_not_active_in_its_rests():
    summary, power = Summary(1, 100), torch.full((1, 5000), 1e-4)
    power[:, :100] = 1
    summary.add_stem(0, 0, power, 1, None)
    values = summary.activity([0]).values
    assert values[:19].min() > 0.95 and values[25:].max() < 0.05
