import numpy as np
import torch

from seesep.methods.fusion.signals import sound_signals
from seesep.methods.fusion.turns import Speech, Turns


def test_two_mouths_that_move_with_their_own_clusters_speak_at_once_though_one_is_quiet():
    rng, frames = np.random.default_rng(0), np.arange(400)
    knots = rng.uniform(0.1, 1, (2, 80)) * (np.arange(80) % 2) + 0.05
    openings = np.stack([np.interp(frames, np.sort(rng.uniform(0, 400, 80)), one) for one in knots])
    powers = torch.tensor(openings**2 * [[1], [0.01]]).float()[:, None].expand(-1, 192, -1)
    speech = Speech.of(sound_signals(powers, torch.ones(1, 2))[:, 0], powers)
    mouths = [torch.tensor(np.stack([np.gradient(one) / 2, 0 * one])) for one in openings]
    evidence = [speech.evidence(one, torch.ones(400, dtype=torch.bool)) for one in mouths]
    assert Turns.of(speech, evidence, np.eye(2)).speaks[:2].mean(1).min() > 0.9
    assert Turns.of(speech, evidence).speaks[1].mean() < 0.5


def test_clear_clusters_keep_a_speaker_whose_mouth_shows_nothing_but_only_while_they_sound():
    rng, frames = np.random.default_rng(0), np.arange(400)
    opening = np.interp(frames, frames[::5], rng.uniform(0.1, 1, 80) * (np.arange(80) % 2) + 0.3)
    levels = np.stack([opening, 0.4 * (frames < 200) + 1e-3])
    powers = torch.tensor(levels**2).float()[:, None].expand(-1, 192, -1)
    speech = Speech.of(sound_signals(powers, torch.ones(1, 2))[:, 0], powers)
    mouths = torch.zeros(2, 2, 400)
    mouths[0, 0] = torch.tensor(np.gradient(opening))
    mouths[1, 0] = 0.02 * torch.tensor(rng.normal(size=400))
    evidence = [speech.evidence(one, torch.ones(400, dtype=torch.bool)) for one in mouths]
    mixed, clear = (Turns.of(speech, evidence, np.eye(2), one).speaks[1] for one in (0.05, 0.2))
    assert mixed.mean() < 0.1 and clear[:190].mean() > 0.4 and clear[210:].mean() < 0.1
