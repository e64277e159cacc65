"""Trains the ear on mixtures from a bank."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from seesep.nets.ear import Ear, centres_of, closeness
from seesep.training.ear.bank import Bank

_BATCHES = ((8, 96), (6, 128), (8, 96), (3, 256))  # mixtures and frames, in turn
_BINS_PER_FRAME = 14
_LEARNING_RATE, _WARM_UP, _COOL_DOWN = 4e-3, 0.02, 0.6
_AFFINITY_WEIGHT = 4.0
_BEST_ERROR = 0.02  # a source that is already this clean has little more to teach


def ear_loss(
    ear: Ear, spectra: Tensor, generator: torch.Generator, *, mixed: bool = False
) -> Tensor:
    """Deep clustering's affinity loss, plus the log error of the masks that its clusters give.

    Both are taken on bins drawn by their weight, which is most of the speed.

    Args:
        ear: The network.
        spectra: Of the sources, complex `(batch, sources, freq, frames)`.
        generator: Draws the bins.
        mixed: Whether the network runs in bfloat16.
    """
    mixture = spectra.sum(1, keepdim=True)
    # Each source's part of the mixture's power, phase included: the mask with the best SDR.
    parts = ear.warp(spectra.real * mixture.real + spectra.imag * mixture.imag)
    power = parts.sum(1).clamp(min=0)
    count = _BINS_PER_FRAME * power.shape[-1]
    bins = torch.multinomial(
        ear.weights(power).flatten(1), count, replacement=True, generator=generator
    )
    shares = (
        parts.flatten(2)
        .gather(2, bins[:, None].expand(-1, parts.shape[1], -1))
        .transpose(1, 2)
        .clamp(min=0)
    )
    shares = shares / (shares.sum(-1, keepdim=True) + 1e-20)
    with torch.autocast(power.device.type, torch.bfloat16, enabled=mixed):
        vectors = ear(power, bins)

    def overlap(first: Tensor, second: Tensor) -> Tensor:
        return (first.transpose(1, 2) @ second / count).square().sum((1, 2))

    labels = torch.nn.functional.normalize(shares, dim=-1)
    affinity = overlap(vectors, vectors) - 2 * overlap(vectors, labels) + overlap(labels, labels)
    present = shares.mean(1) > 0.01
    masks = shares
    for _ in range(2):  # the second turn starts from the clusters' own masks, as at test time
        masks = (
            closeness(vectors, centres_of(vectors, masks))
            .masked_fill(~present[:, None], -1e4)
            .softmax(-1)
        )
    error = (masks - shares).square().mean(1) / (shares.square().mean(1) + 1e-3)
    return (
        _AFFINITY_WEIGHT * affinity.mean()
        + ((error + _BEST_ERROR).log() * present).sum() / present.sum()
    )


def fit_ear(ear: Ear, bank: Bank, steps: int, seed: int, *, mixed: bool = False) -> Iterator[float]:
    """Train in place on the CPU, yielding each step's loss."""
    matrices = [
        p for name, p in ear.named_parameters() if p.dim() == 2 and not name.startswith("head.4")
    ]
    others = [p for p in ear.parameters() if all(p is not matrix for matrix in matrices)]
    optimizers = [
        torch.optim.Muon(
            matrices, _LEARNING_RATE, weight_decay=0.05, ns_steps=4, adjust_lr_fn="match_rms_adamw"
        ),
        torch.optim.AdamW(others, _LEARNING_RATE, weight_decay=0, fused=True),
    ]
    rng, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    ear.train()
    for step in range(steps):
        progress = (step + 0.5) / steps
        loss = ear_loss(
            ear, bank.mixtures(*_BATCHES[step % len(_BATCHES)], rng), generator, mixed=mixed
        )
        ear.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(ear.parameters(), 2.0)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * min(
                progress / _WARM_UP, 1, (1 - progress) / _COOL_DOWN
            )
            optimizer.step()
        yield float(loss.detach())
    ear.eval()
