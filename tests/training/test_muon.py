import copy

import pytest
import torch
from torch import nn

from seesep.training.muon import Muon

SETTINGS = {"lr": 0.01, "weight_decay": 0.1}


def test_it_agrees_with_torchs_muon_on_wide_kernels_and_with_adamw_on_the_rest():
    ours = [nn.Parameter(torch.randn(shape)) for shape in [(16, 24, 3, 3), (16, 3, 3, 3), (16,)]]
    theirs = [nn.Parameter(p.detach().clone()) for p in (ours[0].flatten(1), *ours[1:])]
    optimizers = [
        Muon(ours, **SETTINGS),
        torch.optim.Muon(theirs[:1], ns_steps=4, adjust_lr_fn="match_rms_adamw", **SETTINGS),
        torch.optim.AdamW(theirs[1:], **SETTINGS),
    ]
    start = [p.detach().clone().flatten() for p in ours]
    for _ in range(5):
        for one, other in zip(ours, theirs, strict=True):
            one.grad = torch.randn_like(one)
            other.grad = one.grad.reshape(other.shape).clone()
        for optimizer in optimizers:
            optimizer.step()
    for one, other, first in zip(ours, theirs, start, strict=True):
        moved = other.flatten() - first
        assert (one.flatten() - other.flatten()).norm() < 0.03 * moved.norm()  # theirs is bfloat16


@pytest.mark.parametrize("shape", [(16, 40), (40, 16)])
def test_it_agrees_with_torchs_muon_on_matrices(shape):
    ours, theirs = nn.Parameter(torch.zeros(shape)), nn.Parameter(torch.zeros(shape))
    ours.grad = theirs.grad = torch.randn(shape)
    Muon([{"params": [ours], "matrices": True}], **SETTINGS).step()
    torch.optim.Muon([theirs], ns_steps=4, adjust_lr_fn="match_rms_adamw", **SETTINGS).step()
    assert (ours - theirs).norm() < 0.03 * theirs.norm()


def test_it_goes_on_from_its_state_and_stays_on_its_device():
    for device in ("meta", "cpu"):
        layers = [nn.Conv2d(16, 16, 3, device=device)]
        layers.append(copy.deepcopy(layers[0]))
        first, second = (Muon(layer.parameters(), **SETTINGS) for layer in layers)

        def step(layer, optimizer, device=device):
            optimizer.zero_grad()
            optimizer.step(
                lambda: layer(torch.ones(1, 16, 4, 4, device=device)).std(1).sum().backward()
            )

        step(layers[0], first)
        layers[1].load_state_dict(layers[0].state_dict())
        second.load_state_dict(copy.deepcopy(first.state_dict()))
        step(layers[0], first)
        step(layers[1], second)
    assert torch.equal(layers[0].weight, layers[1].weight)
