"""Improves the masks of the sources: by the trained refiner, or by NMF."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from seesep.checkpoint import load_checkpoint
from seesep.dsp import ratio_masks
from seesep.methods.fusion.network.refiner import Refiner
from seesep.nmf.beta import BetaNMF

REFINER_FILE = Path(__file__).with_name("network") / "refiner.pt"
REFINER_PREFIX = "refiner."  # of its keys in a checkpoint
_LEAST_UNCLAIMED = 0.02  # of a segment, from which what no player gets has a model of its own
_COMPONENTS = 16  # per source
_OWN_ITERATIONS, _JOINT_ITERATIONS = 10, 5  # with more, the factors copy the errors of the masks
_POWER, _SHARE = 1.5, 0.5  # of the factors' masks, and their share of the result
_LEAST_MASK = 1e-3  # a source with less of a bin cannot gain it


def refiner_state(state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The refiner's part of a checkpoint's tensors."""
    keys = (key for key in state if key.startswith(REFINER_PREFIX))
    return {key.removeprefix(REFINER_PREFIX): state[key] for key in keys}


@cache
def shipped_refiner(device: torch.device) -> Refiner:
    """The refiner in the package."""
    with torch.random.fork_rng(devices=[]):
        refiner = Refiner()
    refiner.load_state_dict(refiner_state(load_checkpoint(REFINER_FILE).state))
    return refiner.to(device).eval().requires_grad_(False)


def decidedness(shares: Tensor, sizes: Tensor) -> Tensor:
    """From 0 to 1, how far masks may be refined.

    Those that were split for lack of evidence must not be drawn apart again.

    Args:
        shares: `(sources, clusters)`.
        sizes: Of the clusters; they sum to 1.
    """
    unclaimed = (1 - shares.sum(0)).clamp(min=0)
    return (4 * (shares.amax(0) + unclaimed) @ sizes - 3).clamp(0, 1)


def with_unclaimed(masks: Tensor, magnitude: Tensor) -> Tensor:
    """`(sources, freq, frames)` masks, and one more for what they leave, if that is audible."""
    unclaimed = (1 - masks.sum(0, keepdim=True)).clamp(min=0)
    is_apart = (unclaimed * magnitude).sum() > _LEAST_UNCLAIMED * magnitude.sum()
    return torch.cat([masks, unclaimed]) if is_apart else masks


@torch.no_grad()
def with_refiner(refiner: Refiner, spectrum: Tensor, masks: Tensor, share: float = 1.0) -> Tensor:
    """Complex masks for `(sources, freq, frames)` ones and the mixture's `(freq, frames)`.

    They move by `share` of the way to the refiner's.
    """
    everyone = with_unclaimed(masks, spectrum.abs())
    if len(everyone) < 2 or not share:
        return masks
    claimed = everyone.sum(0)
    refined = refiner((claimed * spectrum)[None], ratio_masks(everyone)[None])[-1]
    return (1 - share) * masks + share * claimed * refined[0, : len(masks)]


def refined_masks(masks: Tensor, magnitude: Tensor, seed: int) -> Tensor:
    """From `(sources, freq, frames)` masks and the mixture's `(freq, frames)`. Their sum is kept.

    A few spectra are learned from each source's masked magnitude by KL-NMF, and then all of them
    are fitted to the mixture together. A note that was heard clearly once so claims its partials
    elsewhere. All sources start from the same factors, so two equal masks stay equal.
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
