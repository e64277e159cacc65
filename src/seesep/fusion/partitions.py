"""Exact inference over every way to deal a few atoms out to owners.

A set of atoms is an integer whose bit a says whether atom a is in it. Each owner gives each set a
score, and a deal scores the sum over its owners. Dynamic programming over sets takes 4^atoms steps
per owner, where there are owners^atoms deals.
"""

import torch
from torch import Tensor

_NEVER = -1e9


def members(atoms: int) -> Tensor:
    """Which atoms each set holds, 0 or 1 in `(sets, atoms)`."""
    return ((torch.arange(1 << atoms)[:, None] >> torch.arange(atoms)) & 1).float()


def set_chances(scores: Tensor, *, best: bool = False) -> Tensor:
    """The chance that each owner gets each set, if a deal's chance goes as exp(its score).

    Args:
        scores: `(owners, sets)`.
        best: Give the best deal all of the chance.
    """
    sets = torch.arange(scores.shape[1])
    # [whole, part]: what the earlier owners share if this one takes `part` out of `whole`.
    remainder, outside = sets[:, None] ^ sets, (sets & ~sets[:, None]) != 0
    with torch.enable_grad():
        leaf = scores.detach().cpu().double().requires_grad_()
        total = leaf[0]
        for own in leaf[1:]:
            options = (total[remainder] + own).masked_fill(outside, _NEVER)
            total = options.max(1).values if best else options.logsumexp(1)
        # The derivative of the log of a partition function is the marginal.
        return torch.autograd.grad(total[-1], leaf)[0].to(scores.dtype).to(scores.device)
