"""The loss of the embedding network."""

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.methods.fusion.network.embedding import centroids_of, mask_logits

_AFFINITY_WEIGHT, _CLASS_WEIGHT = 4.0, 0.15
_BEST_ERROR = 0.01  # a source that is already this clean has little more to teach
_LEAST_SHARE = 0.01  # of the bins, under which a source has no mask of its own


def embedding_losses(
    embeddings: Tensor, logits: Tensor | None, shares: Tensor, classes: Tensor
) -> dict[str, Tensor]:
    """The terms of the loss, each `(batch,)`.

    They are the affinity loss of deep clustering (Hershey et al., 2016), the logarithm of
    the error of the masks that the sources' centroids give, and the cross-entropy of the classes.

    Args:
        embeddings: `(batch, bins, d)`.
        logits: `(batch, bins, classes)`.
        shares: Each source's part of each bin, `(batch, bins, sources)`.
        classes: `(batch, sources)`, negative where not known.
    """

    def overlap(first: Tensor, second: Tensor) -> Tensor:
        return (first.transpose(1, 2) @ second / first.shape[1]).square().sum((1, 2))

    labels = F.normalize(shares, dim=-1)
    affinity = (
        overlap(embeddings, embeddings) - 2 * overlap(embeddings, labels) + overlap(labels, labels)
    )
    present, masks = shares.mean(1) > _LEAST_SHARE, shares
    for _ in range(2):  # the second turn starts from the network's own masks, as at test time
        found = mask_logits(embeddings, centroids_of(embeddings, masks))
        masks = found.masked_fill(~present[:, None], -1e4).softmax(-1)
    error = (masks - shares).square().mean(1) / (shares.square().mean(1) + 1e-3)
    terms = {
        "affinity": _AFFINITY_WEIGHT * affinity,
        "mask": ((error + _BEST_ERROR).log() * present).sum(1) / present.sum(1).clamp(min=1),
    }
    if logits is not None:
        known = classes[..., None] == torch.arange(logits.shape[-1], device=logits.device)
        entropy = -(shares @ known.to(shares.dtype) * logits.log_softmax(-1)).sum(-1)
        terms["class"] = _CLASS_WEIGHT * entropy.mean(1)
    return terms
