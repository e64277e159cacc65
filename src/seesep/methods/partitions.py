"""Exact inference over every way to assign a few clusters to owners.

A set of clusters is an integer whose bit c says whether cluster c is in it. Each owner gives each
set a score, and an assignment scores the sum over its owners. Dynamic programming over sets takes
4^clusters steps per owner, where there are owners^clusters assignments.
"""

import torch
from torch import Tensor

_NEVER = -1e9


def members(clusters: int) -> Tensor:
    """Which clusters each set holds, 0 or 1 in `(sets, clusters)`."""
    return ((torch.arange(1 << clusters)[:, None] >> torch.arange(clusters)) & 1).float()


def set_marginals(scores: Tensor, *, best: bool = False) -> Tensor:
    """The probability that each owner gets each set, if an assignment's goes as exp(its score).

    Args:
        scores: `(owners, sets)`.
        best: Give the best assignment all of the probability.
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
