"""MP-Net's plus stage (Eq. 4 to 6, 9 and 10), in three forms.

- `added` is the paper: a sigmoid mask M_r, so a sound can only gain.
- `signed` is the authors' code: the U-Net's output is added to the mask as it is.
- `shared` is ours. The sounds and the leftover share each bin by a softmax, and the U-Net shifts
  their logits. What one sound gains another loses, and the U-Net also hears the later sounds.
"""

from typing import Literal

import torch
from torch import Tensor, nn

from seesep.models.masking import log_magnitude
from seesep.models.unet import UNet

Residual = Literal["added", "signed", "shared"]
ResidualOf = Literal["mixture", "remix"]
FLOOR = 1e-3  # under a logarithm: what a mask has emptied must not swamp the input's statistics
_ADDED_BIAS = -3.0


def input_channels(residual: Residual) -> int:
    """How many spectrograms P-Net hears."""
    return 3 if residual == "shared" else 2


def start_neutral(plus: UNet, residual: Residual) -> None:
    """Make a new P-Net change almost nothing."""
    nn.init.constant_(plus.get_parameter("up.0.0.bias"), _ADDED_BIAS if residual == "added" else 0)
    if residual != "added":
        nn.init.zeros_(plus.get_parameter("up.0.0.weight"))


def refined(
    plus: UNet, mixture: Tensor, masks: Tensor, residual: Residual, residual_of: ResidualOf
) -> Tensor:
    """The final masks.

    Args:
        plus: P-Net.
        mixture: `(batch, rows, frames)`.
        masks: M-Net's, `(batch, sounds, rows, frames)`, in the order of their extraction.
        residual: The form.
        residual_of: What an `added` mask multiplies.
    """
    if residual == "shared":
        parts = with_leftover(masks)
        remix = _earlier(parts)
        shifts = _outputs(plus, mixture, remix, parts, (1 - remix - parts).clamp(min=0))
        return ((parts + FLOOR).log() + shifts).softmax(1)[:, :-1]
    if residual == "signed":
        total = masks + _outputs(plus, mixture, _earlier(masks), masks)
        return total + (total.clamp(0, 1) - total).detach()  # a mask past a bound can come back
    # The first sound's remix is empty, so a share of the remix adds nothing to it.
    first = int(residual_of == "remix")
    if masks.shape[1] <= first:
        return masks
    solo, remix = masks[:, first:], _earlier(masks)[:, first:]
    added = _outputs(plus, mixture, remix, solo).sigmoid() * (remix if first else 1)
    return torch.cat([masks[:, :first], (solo + added).clamp(max=1)], 1)


def with_leftover(masks: Tensor) -> Tensor:
    """`(batch, sounds, rows, frames)`, and as one more sound the share that none of them has."""
    return torch.cat([masks, (1 - masks.sum(1, keepdim=True)).clamp(min=0)], 1)


def _earlier(masks: Tensor) -> Tensor:
    """Each sound's remix (Eq. 4), as a share of the mixture."""
    return (masks.cumsum(1) - masks).clamp(min=0)


def _outputs(plus: UNet, mixture: Tensor, *shares: Tensor) -> Tensor:
    heard = torch.stack(shares, 2) * mixture[:, None, None]
    return (
        plus(log_magnitude(heard, FLOOR).flatten(0, 1)).reshape(shares[0].shape).to(mixture.dtype)
    )
