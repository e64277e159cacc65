"""Improves masks with the recording's own repetitions, which the network does not model.

A few spectra are learned from each source's masked magnitude by KL-NMF, and then all of them are
fitted to the mixture together. A note that was heard clearly once so claims its partials elsewhere.
"""

import torch
from torch import Tensor

from seesep.dsp import ratio_masks
from seesep.nmf.beta import BetaNMF

_COMPONENTS = 16  # per source
_OWN_ITERATIONS, _JOINT_ITERATIONS = 10, 5  # with more, the factors copy the errors of the masks
_POWER, _SHARE = 1.5, 0.5  # of the factors' masks, and their share of the result
_LEAST_MASK = 1e-3  # a source with less of a bin cannot gain it


def refined_masks(masks: Tensor, magnitude: Tensor, seed: int) -> Tensor:
    """From `(sources, freq, frames)` masks and the mixture's `(freq, frames)`. Their sum is kept.

    All sources start from the same factors, so two equal masks stay equal.
    """
    if len(masks) < 2:
        return masks
    claimed = masks.sum(0)
    own = BetaNMF(_COMPONENTS, iterations=_OWN_ITERATIONS)(masks * magnitude, seed=seed)
    joint = BetaNMF(len(masks) * _COMPONENTS, iterations=_JOINT_ITERATIONS)(
        claimed * magnitude,
        patterns=torch.cat(list(own.patterns), 1),
        activations=own.activations.flatten(0, 1),
    )
    patterns = torch.stack(joint.patterns.split(_COMPONENTS, 1))
    models = patterns @ joint.activations.unflatten(0, (-1, _COMPONENTS))
    models *= (masks / _LEAST_MASK).clamp(max=1)
    return masks.lerp(ratio_masks(models, power=_POWER) * claimed, _SHARE)
