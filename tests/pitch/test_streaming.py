"""Constrained clustering, its use of play/non-play, and the clean-up."""

from itertools import combinations, product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from seesep.media import Audio
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.notes import StreamNote, clean_streams, semitone_notes
from seesep.pitch.scale import RATE_HZ, hz_to_midi
from seesep.pitch.streaming import Clustering, deal_by_pitch, must_links, rank_players


def random_clustering(seed):
    """Each pitch's last feature is its own number, too small to matter, to follow it by."""
    rng = np.random.default_rng(seed)
    midi = rng.choice([0, 60, 60.2, 64, 67], (3, 8)).repeat(3, 1).astype(np.float32)
    timbre = rng.normal(size=(3, 24, 4)).astype(np.float32)
    timbre[..., -1] = np.arange(1, 73).reshape(3, 24) / 4096
    return Clustering(midi, timbre * (midi > 0)[..., None])


def held_links(clustering):
    names = clustering.timbre[..., -1]
    return {(names[s, t], names[s, t + 1]) for s, t in np.argwhere(must_links(clustering.midi))}


@given(st.integers(0, 1000))
def test_a_swap_set_is_a_connected_component_of_the_satisfied_constraints(seed):
    clustering = random_clustering(seed)
    clustering.sweep(np.random.default_rng(seed))
    nodes = np.argwhere(clustering.midi[:2] > 0)
    pitch = clustering.midi[tuple(nodes.T)]
    same_row, apart = nodes[:, None, 0] == nodes[:, 0], np.abs(nodes[:, None, 1] - nodes[:, 1])
    edges = (apart == 0) | (same_row & (apart == 1) & (np.abs(pitch[:, None] - pitch) < 0.3))
    component = connected_components(edges)[1]
    for (_, frame), own in zip(nodes, component, strict=True):
        frames = nodes[component == own, 1]
        assert clustering.swap_set([0, 1], frame) == slice(frames.min(), frames.max() + 1)


def inconsistency(midi, timbre):
    streams = [own[pitch > 0] for pitch, own in zip(midi, timbre, strict=True)]
    return sum(((own - own.mean(0)) ** 2).sum() for own in streams if len(own))


@given(st.integers(0, 1000))
def test_sweeps_lower_the_objective_keep_every_link_and_end_in_a_local_minimum(seed):
    clustering, rng = random_clustering(seed), np.random.default_rng(seed)
    midi, timbre = clustering.midi, clustering.timbre
    pitches, cost, links = np.sort(midi, 0), inconsistency(midi, timbre), held_links(clustering)
    while clustering.sweep(rng):
        assert inconsistency(midi, timbre) < cost
        assert links <= held_links(clustering)
        cost, links = inconsistency(midi, timbre), held_links(clustering)
    assert (np.sort(midi, 0) == pitches).all()
    for pair, frame in product(map(list, combinations(range(3), 2)), range(0, 24, 3)):
        frames, swapped = clustering.swap_set(pair, frame), (midi.copy(), timbre.copy())
        for grid in swapped:
            grid[pair, frames] = grid[pair[::-1], frames]
        assert inconsistency(*swapped) > cost - 1e-3


def test_a_drone_makes_one_long_swap_set_which_a_sweep_scores_once(monkeypatch):
    midi = np.stack([np.full(2000, 40), 60 + np.arange(2000) // 20 % 2]).astype(np.float32)
    clustering, found = Clustering(midi, midi[..., None].copy()), []
    swap_set = clustering.swap_set
    monkeypatch.setattr(
        clustering, "swap_set", lambda *at: found.append(swap_set(*at)) or found[-1]
    )
    clustering.optimise(seed=0)
    assert found == [slice(0, 2000)]


@pytest.mark.parametrize(("frames_playing", "moved"), [(4, False), (5, True)])
def test_a_swap_needs_its_receiver_to_play_in_half_of_the_frames(frames_playing, moved):
    midi, timbre = np.zeros((2, 50), np.float32), np.zeros((2, 50, 1), np.float32)
    midi[0, :20], midi[1, :20], midi[0, 40:] = 70, 50, 52
    timbre[1, :20], timbre[0, 40:] = 1, 1  # the last note sounds like stream 1
    playing = np.ones((2, 50), bool)
    playing[0, :20] = False  # so that the opening notes cannot swap instead
    playing[1, 40 + frames_playing :] = False
    Clustering(midi, timbre, playing).optimise(seed=0)
    assert (midi[:, 45] > 0).tolist() == [not moved, moved]


def test_pitches_are_dealt_from_high_to_low_to_those_who_play():
    midi = torch.tensor([[50.0, 50, 50, 50], [70, 70, 70, 0], [60, 0, 0, 0]])
    playing = torch.tensor([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]]).bool()
    assert deal_by_pitch(midi, 2).T.tolist() == [[70, 50], [70, 50], [70, 50], [50, 0]]
    dealt = deal_by_pitch(midi, 3, playing).T.tolist()
    assert dealt == [[70, 60, 50], [0, 70, 50], [70, 0, 50], [50, 0, 0]]


def test_rests_reveal_which_player_is_highest():
    register = torch.tensor([[60.0], [45.0], [75.0]])
    playing = torch.rand(3, 200, generator=torch.Generator().manual_seed(0)) < 0.7
    midi = (register * playing).sort(0, descending=True).values
    assert rank_players(midi, playing) == [2, 0, 1]
    assert rank_players(register.expand(3, 200), torch.ones_like(playing)) == [0, 1, 2]


@pytest.mark.parametrize(
    ("timbre", "one", "other"),
    [
        ("harmonic", {"highest": 4}, {"odd_only": True}),
        ("cepstrum", {"slope": 0.7}, {"slope": 1.5, "odd_only": True}),
    ],
)
def test_timbre_follows_voices_that_cross(voice, settings, timbre, one, other):
    notes = torch.tensor([[68.0, 71, 56, 59, 70], [58, 61, 67, 64, 55]])
    truth = notes.repeat_interleave(40, 1) * (torch.arange(200) % 40 < 25)
    sound = voice(truth[0], **one) + voice(truth[1], **other)
    own = settings.model_copy(update={"timbre": timbre})
    found = hz_to_midi(PitchAnalysis(Audio.from_tensor(sound, RATE_HZ), own).by_sound(2).f0_hz)
    torch.testing.assert_close(found[:, 12::40], notes, atol=0.1, rtol=0)


def test_sight_sets_the_polyphony_and_tells_like_voices_apart(voice, settings):
    truth = torch.tensor([[55.0, 0, 57], [0, 64, 66]]).repeat_interleave(40, 1)
    analysis = PitchAnalysis(Audio.from_tensor(sum(map(voice, truth)), RATE_HZ), settings)
    found = hz_to_midi(analysis.by_sight(truth > 0).f0_hz)
    torch.testing.assert_close(found[:, 20::40], truth[:, 20::40], atol=0.1, rtol=0)
    assert not analysis.by_sight(torch.zeros(2, 120, dtype=torch.bool)).f0_hz.any()


def test_clean_up_joins_broken_notes_drops_short_ones_and_keeps_a_slide():
    slide = np.linspace(50, 56, 40).tolist()
    stream = [60.0] * 6 + [0, 72, 0] + [60.2] * 6 + [0] * 10 + [60.0] * 9 + slide
    wanted = [60.0] * 6 + [60.1] * 3 + [60.2] * 6 + [0] * 19 + slide
    cleaned = clean_streams(torch.tensor([stream]), gap_s=0.1, shortest_note_s=0.1)
    torch.testing.assert_close(cleaned, torch.tensor([wanted]))


def test_a_keyboard_plays_no_vibrato_and_no_slide():
    vibrato = 60 + 0.7 * torch.sin(2 * torch.pi * torch.arange(51) / 17)
    stream = torch.cat(
        [vibrato, torch.linspace(60, 64, 8), torch.full((40,), 64.0), torch.zeros(20)]
    )
    notes = semitone_notes(stream)
    assert [note.midi for note in notes] == [60, 64]
    assert notes[1] == StreamNote(notes[1].start, 99, 64)
