"""The optimiser of a network that has a visual stream."""

from typing import Any

import torch
from torch import nn

from seesep.methods._network.settings import FitSettings
from seesep.models.visual_stream import VisualStream
from seesep.training.muon import Muon


def build_optimizer(
    network: nn.Module,
    vision: VisualStream,
    settings: FitSettings,
    *,
    dtype: torch.dtype = torch.float32,
) -> torch.optim.Optimizer:
    """One rate each for the trunk of `vision`, for its head, and for the rest of `network`."""
    seeing = set(vision.parameters())
    groups: list[dict[str, Any]] = [
        {"params": [p for p in network.parameters() if p not in seeing]},
        {"params": list(vision.trunk.parameters()), "lr": settings.trunk_learning_rate},
        {"params": list(vision.head.parameters()), "lr": settings.head_learning_rate},
    ]
    if vision.head.kernel_size == (1, 1) and settings.optimizer != "sgd":
        groups[-1]["adamw"] = True  # Muon would amplify the noise in a probe's gradient
        if settings.head_weight_decay is not None:
            groups[-1]["weight_decay"] = settings.head_weight_decay
    shared: dict[str, Any] = {"lr": settings.learning_rate, "weight_decay": settings.weight_decay}
    if settings.optimizer == "sgd":
        return torch.optim.SGD(groups, momentum=0.9, **shared)
    if settings.optimizer == "adamw":
        return torch.optim.AdamW(groups, foreach=True, **shared)
    return Muon(groups, dtype=dtype, **shared)
