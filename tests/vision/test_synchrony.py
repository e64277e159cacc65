import torch

from seesep.vision.synchrony import synchrony


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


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
