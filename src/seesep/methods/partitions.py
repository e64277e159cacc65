"""Exact inference over every way to assign a few clusters to owners.

A set of clusters is an integer whose bit c says whether cluster c is in it. Each owner gives each
set a score, and an assignment scores the sum over its owners. Dynamic programming over sets takes
3^clusters steps per owner, where there are owners^clusters assignments.
"""

from functools import cache, partial, reduce

import torch
from torch import Tensor

_NEGLIGIBLE = -40.0  # nats; smaller terms would be subnormal numbers, which are slow


def members(clusters: int) -> Tensor:
    """Which clusters each set holds, 0 or 1 in `(sets, clusters)`."""
    return ((torch.arange(1 << clusters)[:, None] >> torch.arange(clusters)) & 1).float()


def joint_scores(first: Tensor, second: Tensor, *, best: bool = False) -> Tensor:
    """The `(..., sets)` scores of two owners as one: the log-sum-exp over the ways to share a set.

    With `best` it is the maximum, and a tie always goes the same way.
    """
    (whole, part), shape = _subsets(first.shape[-1]), first.shape
    # With the sets first, each look-up copies a whole row, which is several times as fast.
    first, second = (one.reshape(-1, shape[-1]).T.contiguous() for one in (first, second))
    options = first.index_select(0, part) + second.index_select(0, whole ^ part)
    index, zeros = whole[:, None].expand_as(options), torch.zeros_like(first)
    peak = zeros.scatter_reduce(0, index, options.detach(), "amax", include_self=False)
    gaps = options - peak.index_select(0, whole)
    if best:
        places = torch.arange(len(whole))[:, None] * (gaps == 0)
        joint = options.gather(0, zeros.long().scatter_reduce(0, index, places, "amax"))
    else:
        joint = peak + zeros.index_add(0, whole, gaps.clamp(min=_NEGLIGIBLE).exp()).log()
    return joint.T.reshape(shape)


def log_partition(scores: Tensor, *, best: bool = False) -> Tensor:
    """The log-sum-exp of the scores of all assignments, or the best, from `(..., owners, sets)`."""
    return reduce(partial(joint_scores, best=best), scores.unbind(-2))[..., -1]


def set_marginals(scores: Tensor, *, best: bool = False) -> Tensor:
    """The probability that each owner gets each set, if an assignment's goes as exp(its score).

    Args:
        scores: `(owners, sets)`.
        best: Give the best assignment all of the probability.
    """
    with torch.enable_grad():
        leaf = scores.detach().cpu().double().requires_grad_()
        # The derivative of the log of a partition function is the marginal.
        return torch.autograd.grad(log_partition(leaf, best=best), leaf)[0].to(scores)


@cache
def _subsets(sets: int) -> tuple[Tensor, Tensor]:
    """Every pair of a set and a subset of it."""
    numbers = torch.arange(sets)
    whole, part = ((numbers & ~numbers[:, None]) == 0).nonzero().T
    return whole, part
