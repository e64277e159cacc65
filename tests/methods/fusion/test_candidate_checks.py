from dataclasses import replace

import numpy as np
import pytest
import torch

from seesep.media import Box, Track
from seesep.methods.fusion.candidate_checks import CandidateChecks
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.descriptors import Descriptor
from seesep.vision.tracking.objects import OBJECTS
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.reidentification import link, most_in_view


def player(x=0, *, face=False, salience=1.0, descriptor=0, span_s=(0, 5), holds=None):
    objects = np.array([0.8 * (name == holds) for name in OBJECTS])
    own = Descriptor(np.eye(2)[descriptor], objects, np.eye(2)[descriptor], None)
    track = Track.through([(span_s[0], Box(x, 0, 50, 50)), (span_s[1], None)])
    return Player((Appearance(*span_s, track, salience, (FaceTrack(),) * face, own),))


def trial(players, names, support, mouth=-0.2):
    classes = torch.eye(len(SOUND_CLASSES))[[SOUND_CLASSES.index(name) for name in names]]
    return CandidateChecks(
        players,
        torch.tensor(support),
        classes,
        [(mouth if one.has_face else None) for one in players],
    )


@pytest.mark.parametrize(
    ("other", "names", "dropped"),
    [
        (player(60), ("piano", "piano"), {1}),
        (player(60), ("piano", "drums"), set()),
        (player(60), ("bowed", "bowed"), set()),
        (player(200), ("piano", "piano"), set()),
        (player(60, descriptor=1), ("piano", "piano"), set()),
        (player(60, face=True), ("piano", "piano"), set()),
    ],
)
def test_only_two_alike_things_near_each_other_on_one_instrument_are_hands(other, names, dropped):
    assert trial([player(), other], names, [2.0, 1.0]).second_parts() == dropped


@pytest.mark.parametrize(("held", "dropped"), [("piano", {1}), ("drums", set()), (None, set())])
def test_what_moves_in_a_pianists_own_piano_is_no_player(held, dropped):
    both = [player(face=True, holds=held), player(60, descriptor=1, holds="piano")]
    assert trial(both, ["piano"] * 2, [1.0, 2.0]).second_parts() == dropped


@pytest.mark.parametrize(
    ("x", "seen_s", "dropped"), [(60, 5, {1}), (60, 30, set()), (300, 5, set())]
)
def test_a_thing_that_is_seldom_found_beside_a_player_is_a_part_of_them(x, seen_s, dropped):
    both = [player(face=True, span_s=(0, 60)), player(x, descriptor=1, span_s=(0, seen_s))]
    assert trial(both, ["plucked"] * 2, [1.0, 2.0]).second_parts() == dropped


def test_hands_that_are_never_seen_together_are_not_one_players():
    apart = [player(span_s=(0, 5)), player(60, span_s=(5, 9))]
    assert not trial(apart, ["piano"] * 2, [2.0, 1.0]).second_parts()


@pytest.mark.parametrize(("mouth", "listeners"), [(-0.2, [0, 1]), (0.05, [1])])
def test_a_busy_mouth_listens_only_on_clear_evidence(mouth, listeners):
    tried = trial([player(face=True)] * 2, ["voice"] * 2, [-0.5, -3.0], mouth)
    assert tried.listeners() == listeners


def test_two_wide_shots_most_likely_show_the_same_players_and_two_close_ups_need_not():
    def seen(x, start_s, direction):
        (one,) = player(x, span_s=(start_s, start_s + 5)).appearances
        features = np.array([np.cos(direction), np.sin(direction)])
        return replace(one, descriptor=replace(one.descriptor, features=features))

    first, second = [seen(0, 0, 0), seen(60, 0, 3)], [seen(0, 5, 1.1), seen(60, 5, 4.1)]
    assert [one.appearances for one in link(first + second)] == list(
        zip(first, second, strict=True)
    )
    assert len(link([first[0], second[0]])) == 2


def test_a_voice_with_a_mouth_that_moves_with_it_speaks_and_one_without_listens():
    people = [player(face=True)] * 3 + [player()]
    tried = trial(people, ["voice", "voice", "brass", "voice"], [5.0, -1.0, 5.0, 5.0])
    assert (tried.speakers(), tried.listeners()) == ([0], [1])


def test_something_faint_needs_evidence_or_an_instrument():
    faint = [player(salience=0.1), player(salience=0.1), player(salience=0.1, holds="violin")]
    assert trial([*faint, player()], ["bowed"] * 4, [0.5, 4.0, 0.5, 0.5]).far_away() == [0]


def test_players_of_different_shots_are_not_in_view_together():
    assert most_in_view([player(), player(60), player(span_s=(5, 9))]) == 2
