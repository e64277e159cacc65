"""The multi-instance multi-label network of Gao, Feris and Grauman (2018), and what it selects."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.models.visual_stream import VisualStream


class MIMLNetwork(nn.Module):
    """Scores every spectral basis of a bag for every class, with weights shared by the bases."""

    def __init__(self, bins: int, classes: int, *, hidden: int, sub_concepts: int) -> None:
        super().__init__()
        self.classes, layers = classes, list[nn.Module]()
        for size_in, size_out in ((bins, hidden), (hidden, classes * sub_concepts)):
            linear, norm = nn.Linear(size_in, size_out), nn.BatchNorm1d(size_out)
            nn.init.normal_(linear.weight, 0, 0.02)
            nn.init.normal_(norm.weight, 1, 0.02)
            layers += [linear, norm, nn.ReLU()]
        self.layers = nn.Sequential(*layers)

    def forward(self, bags: Tensor) -> Tensor:
        """Bags `(batch, bases, freq)` to the relation map R, `(batch, bases, classes)`."""
        scores = self.layers(bags.flatten(0, 1))
        return scores.view(*bags.shape[:2], self.classes, -1).amax(-1)


class Repertoire(nn.Module):
    """What separation needs: a classifier of pictures, and each class's bases."""

    bases: Tensor  # (classes, bases, freq), each with a peak of 1

    def __init__(self, vision: VisualStream, bases: int, bins: int) -> None:
        super().__init__()
        self.vision = vision
        self.register_buffer("bases", torch.zeros(vision.head.out_channels, bases, bins))


def hinge_loss(relations: Tensor, present: Tensor) -> Tensor:
    """The multi-label hinge on each class's best basis, `(batch,)`, given `(batch, classes)`."""
    scores = relations.amax(1)
    margins = F.relu(1 - scores[:, :, None] + scores[:, None])
    return (margins * (present[:, :, None] & ~present[:, None])).sum((1, 2)) / len(scores.T)


def select_bases(bags: Tensor, relations: Tensor, present: Tensor, count: int) -> Tensor:
    """Each class's `count` surest bases, at most one a bag, `(classes, count, freq)`.

    Only bags that have the class give to it. If they are too few, their bases repeat.
    """
    sureness, best = relations.softmax(-1).max(1)
    ranked = sureness.masked_fill(~present, -1).argsort(dim=0, descending=True, stable=True)
    turns = torch.arange(count, device=bags.device)[:, None] % present.sum(0).clamp(min=1)
    chosen = ranked.gather(0, turns)
    return bags[chosen, best.gather(0, chosen)].transpose(0, 1)
