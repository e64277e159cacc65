from dataclasses import replace
from itertools import product

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from seesep.config import load_config
from seesep.methods.fusion.assignment import (
    AssignmentSettings,
    Segment,
    assign,
    naming_sureness,
    sounding,
)
from seesep.methods.fusion.kmeans import Clusters, find_clusters
from seesep.methods.fusion.sides import with_sides
from seesep.methods.fusion.summary import Summary
from seesep.methods.partitions import members, set_marginals
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.synchrony import synchrony

SETTINGS = AssignmentSettings.parse(load_config("method", "fusion")["assignment"])
SETS = members(4)


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def segment(kinds, favourites):
    """Four equal clusters of these kinds of sound. Each player goes with one kind, or with none."""
    centroids = torch.eye(3)[list(kinds)]
    purity = SETS @ centroids / SETS.sum(1, keepdim=True).clamp(min=1)
    evidence = [
        torch.zeros(16) if kind is None else 2 * purity[:, kind] - 0.5 for kind in favourites
    ]
    return Segment(Clusters(centroids, torch.full((4,), 0.25)), torch.stack(evidence), 1.0)


def assert_assignment(found, expected):
    torch.testing.assert_close(found, torch.tensor(expected).float(), atol=0.02, rtol=0)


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


def test_planted_clusters_are_found_with_their_weights():
    labels = torch.arange(3).repeat_interleave(10)[:, None].expand(30, 20)
    embeddings = torch.eye(3)[labels] + 0.02 * torch.randn(30, 20, 3, generator=seeded())
    clusters = find_clusters(embeddings, (labels + 1) / (labels + 1).sum(), seeded(), count=3)
    order = clusters.masses.argsort()
    assert clusters.masses[order].tolist() == pytest.approx([1 / 6, 2 / 6, 3 / 6], abs=0.01)
    assert torch.equal(clusters.masks(embeddings)[order].argmax(0), labels)


def test_the_sound_groups_and_one_players_motion_names_both():
    assert_assignment(
        assign([segment([0, 1, 1, 0], [1, None])], SETTINGS, seen=True)[0],
        [[0, 1, 1, 0], [1, 0, 0, 1]],
    )


def test_with_no_evidence_the_sounds_stay_apart_and_their_naming_is_unsure():
    for favourites, sure in (([None, None], 0), ([0, None], 0.96)):
        segments = [segment([0, 0, 1, 1], favourites)]
        (found,) = assign(segments, SETTINGS, seen=True)
        assert_assignment(found[found[:, 0].argsort()], [[0, 0, 1, 1], [1, 1, 0, 0]])
        assert naming_sureness(segments, [found]).tolist() == pytest.approx([sure] * 2, abs=0.01)


def test_the_evidence_for_naming_exchanges_whole_sounds_and_moves_no_single_cluster():
    heard = segment([0, 0, 1, 1], [0, 1])
    last_cluster = torch.stack([20 * SETS[:, 3], torch.zeros(16)])
    (found,) = assign([replace(heard, naming=last_cluster)], SETTINGS, seen=True)
    assert_assignment(found, [[0, 0, 1, 1], [1, 1, 0, 0]])


def test_with_no_visual_weight_the_picture_names_nothing():
    blind = SETTINGS.model_copy(update={"visual_weight": 0})
    first, second = (
        assign([segment([0, 0, 1, 1], favourites)], blind, seen=True)[0]
        for favourites in ([0, 1], [1, 0])
    )
    assert torch.equal(first, second)


@pytest.mark.parametrize(("evidence", "count"), [(-1.0, 2), (-2.0, 1)])
def test_a_second_sound_is_off_screen_only_on_clear_evidence_against_the_second_player(
    evidence, count
):
    heard = segment([0, 0, 1, 1], [0, None])
    heard.evidence[1] = evidence
    assert len(sounding([heard], SETTINGS, seen=True)) == count


def test_a_cluster_between_two_sounds_is_split():
    centroids = torch.tensor([[1, 0], [1, 0], [0, 1], [0, 1], [0.5, 0.5]])
    heard = Segment(Clusters(centroids, torch.full((5,), 0.2)), torch.zeros(2, 32), 1.0)
    (found,) = assign([heard], SETTINGS, seen=True)
    assert_assignment(found[found[:, 0].argsort()], [[0, 0, 1, 1, 0.5], [1, 1, 0, 0, 0.5]])


def test_the_gain_of_a_split_is_the_scatter_between_the_two_sounds_of_a_source():
    clusters = segment([0, 0, 1, 1], [None]).clusters
    gains = clusters.split_gain(torch.tensor([[1.0, 1, 1, 1], [1, 1, 0, 0], [0, 0, 0, 0]]))
    assert gains.tolist() == pytest.approx([0.5, 0, 0], abs=1e-6)


def test_by_sound_alone_the_groups_stay_apart():
    (found,) = assign([segment([0, 0, 1, 1], [None, None])], SETTINGS, seen=False)
    assert_assignment(found[found[:, 0].argsort()], [[0, 0, 1, 1], [1, 1, 0, 0]])


def test_a_bystander_gets_nothing_and_an_unseen_sound_goes_to_nobody():
    assert sounding([segment([0, 0, 0, 0], [None, 0])], SETTINGS, seen=True) == [1]
    assert_assignment(assign([segment([0, 0, 1, 1], [0])], SETTINGS, seen=True)[0], [[1, 1, 0, 0]])


@pytest.mark.parametrize(
    ("kind", "second_sound", "kept"), [("bowed", 3.5, 1), ("bowed", 0.0, 0), ("voice", 3.5, 0)]
)
def test_a_players_second_sound_stays_theirs_if_it_goes_with_them(kind, second_sound, kept):
    centroids = torch.tensor([[0.4, 0], [0.4, 0], [-0.4, 0], [-0.4, 0]])
    evidence = torch.where(SETS[:, :2].any(1), 4.0, second_sound)
    classes = torch.eye(len(SOUND_CLASSES))[[SOUND_CLASSES.index(kind)] * 4]
    chords = Segment(Clusters(centroids, torch.full((4,), 0.25)), evidence[None], 1.0, classes)
    assert_assignment(assign([chords], SETTINGS, seen=True)[0], [[1, 1, kept, kept]])


def test_one_telling_segment_names_the_others_and_a_solo_passage_stays_whole():
    segments = [
        segment([0, 1, 0, 1], [None, None]),
        segment([1, 1, 0, 0], [0, 1]),
        segment([1, 1, 1, 1], [None, None]),
    ]
    first, _, last = assign(segments, SETTINGS, seen=True)
    assert_assignment(first, [[1, 0, 1, 0], [0, 1, 0, 1]])
    assert_assignment(last, [[0] * 4, [1] * 4])


def test_synchrony_finds_a_late_small_region_of_either_direction_and_is_quiet_by_chance():
    beats = (torch.rand(40, 300, generator=seeded()) < 0.03).float()
    motion = 0.2 * torch.randn(3, 20, 300, generator=seeded(1))
    motion[1, 7] -= beats[0].roll(3)
    evidence = synchrony(beats.expand(3, -1, -1), motion)[0]
    assert evidence[0] > 2 > 1 > evidence[1:].max()
    assert not synchrony(beats.expand(3, -1, -1), 0 * motion).any()


def test_a_shared_steady_beat_is_evidence_and_the_ends_of_a_segment_are_not():
    frames = torch.arange(300)
    sounds = torch.stack([frames % 25 == 5, frames % 33 == 5, frames > 0]).float()
    sounds += 0.01 * torch.randn(3, 300, generator=seeded())
    motion = 0.01 * torch.randn(3, 1, 300, generator=seeded(1))
    beating, jolted = (motion + moves for moves in (sounds[0], (frames == 0).float()))
    evidence = synchrony(sounds.expand(3, -1, -1), beating)[0]
    assert evidence[0] > 5 and evidence[1] < 1
    assert synchrony(sounds.expand(3, -1, -1), jolted)[0, 2] < 1


@pytest.mark.parametrize(
    ("favourites", "sides", "first_gets"),
    [([None, None], [-1, 1], 0), ([None, None], [1, -1], 1), ([0, 1], [1, -1], 0)],
    ids=["no motion", "no motion, other sides", "motion shows that the channels are swapped"],
)
def test_the_side_in_stereo_names_the_players_unless_motion_contradicts_it(
    favourites, sides, first_gets
):
    heard = replace(
        segment([0, 0, 1, 1], favourites), sides=torch.tensor(sides).repeat_interleave(2)
    )
    placed = with_sides([heard], torch.tensor([100.0, 500.0]), SETTINGS)
    assert assign(placed, SETTINGS, seen=True)[0][0, 2 * first_gets] > 0.9


def test_a_sound_that_goes_with_nobody_does_not_make_everyone_a_source():
    crowd = replace(segment([0] * 4, [None] * 10), evidence=torch.full((10, 16), -3.0))
    assert len(sounding([crowd], SETTINGS, seen=True)) == 1


def test_a_source_that_seldom_sounds_is_not_active_in_its_rests():
    summary, power = Summary(1, 100), torch.full((1, 5000), 1e-4)
    power[:, :100] = 1
    summary.add_stem(0, 0, power, 1, None)
    values = summary.activity([0]).values
    assert values[:19].min() > 0.95 and values[25:].max() < 0.05
