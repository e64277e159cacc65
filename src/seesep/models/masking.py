"""What networks that predict masks from a picture have in common."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn

from seesep.models.layout import Layout
from seesep.models.visual_stream import VisualStream
from seesep.runtime.devices import in_full_precision

MaskKind = Literal["binary", "ratio"]
LossKind = Literal["paper", "loud"]
Round = Literal["minus", "plus", "joint"]
_TINY = 1e-10
_BCE_MARGIN = 1e-4
_LEAST_WEIGHT = 1e-3
_GOOD_ENOUGH, _LOG_SCALE = 0.005, 0.1  # the scale puts our loss near the others


class Examples(NamedTuple):
    """What a training loss is taken on.

    Attributes:
        mixture: `(batch, rows, frames)`.
        sources: What each source adds to it, `(batch, sources, rows, frames)`.
        frames: Each source's pictures, `(batch, sources, T, side, side, 3)`.
        layout: How the pictures of the first examples are joined into one, if any are.
        numbers: Each example's place in the run, `(batch,)`.
    """

    mixture: Tensor
    sources: Tensor
    frames: Tensor
    layout: Layout | None = None
    numbers: Tensor | None = None


class MaskNetwork(nn.Module, ABC):
    """Spectrograms here are magnitudes on a warped axis, `(batch, ..., rows, frames)`."""

    def __init__(self, vision: VisualStream, mask: MaskKind, loss: LossKind) -> None:
        super().__init__()
        self.vision, self.mask, self.loss = vision, mask, loss

    @abstractmethod
    def forward(self, mixture: Tensor, vectors: Tensor) -> Tensor:
        """Soft masks `(batch, sources, rows, frames)` for visual vectors `(batch, sources, k)`."""

    @abstractmethod
    def losses(self, examples: Examples, training_round: Round) -> dict[str, Tensor]:
        """The weighted terms of the training loss, each `(batch,)`."""

    def masks_in_round(self, mixture: Tensor, frames: Tensor, training_round: Round) -> Tensor:
        """As `forward`, with gradients for the parts that a round trains."""
        return self(mixture, self.look(frames))

    def enter_round(self, training_round: Round) -> None:
        """Put the parts that a round trains into training mode, and no others."""
        self.train()

    def look(self, frames: Tensor) -> Tensor:
        """One vector per source, `(..., k)`: the maximum over time and space (section 4.2)."""
        return self.vision(frames).amax((-2, -1))

    def targets(self, mixture: Tensor, sources: Tensor) -> Tensor:
        """The true mask of each source: its share of the mixture, or whether that is over half."""
        share = sources / (mixture[:, None] + _TINY)
        return (share > 0.5).to(share.dtype) if self.mask == "binary" else share.clamp(0, 1)

    def mask_loss(self, masks: Tensor, targets: Tensor, mixture: Tensor) -> Tensor:
        """BCE for binary masks and L1 for ratio masks, `(batch,)`.

        Our loss for ratio masks is the logarithm of each source's squared error, as the SDR is.
        """
        if self.mask == "binary":
            # Squeezed, not clamped, so that a confident mistake still has a gradient.
            chance = masks * (1 - 2 * _BCE_MARGIN) + _BCE_MARGIN
            error = -torch.where(targets > 0.5, chance, 1 - chance).log()
        elif self.loss == "paper":
            error = (masks - targets).abs()
        else:
            each = self.weighted_mean((masks - targets).square(), mixture)
            return _LOG_SCALE * (each / _GOOD_ENOUGH).log1p().mean(1)
        return self.weighted_mean(error, mixture).mean(1)

    def weighted_mean(self, error: Tensor, mixture: Tensor) -> Tensor:
        """The mean of `(batch, n, rows, frames)` over its bins, `(batch, n)`.

        The authors weigh a bin by log(1 + mixture). Ours is the mixture itself, as a few loud bins
        decide the SDR, most of all that of a short, sharp sound.
        """
        if self.loss == "paper":
            weights = mixture.log1p().clamp(_LEAST_WEIGHT, 10)
        else:
            weights = mixture + _LEAST_WEIGHT
            weights = weights / weights.mean((1, 2), keepdim=True)
        return (error * weights[:, None]).mean((2, 3))


def log_magnitude(spectrogram: Tensor, floor: float) -> Tensor:
    """What a U-Net is shown. No gradient passes back through its input."""
    return (spectrogram.detach() + floor).log()


def weigh_components(vectors: Tensor, components: Tensor) -> Tensor:
    """The sums in Eq. 7 and 8: `(batch, n, k)` and `(batch, k, rows, frames)` to n maps.

    They are taken in the vectors' precision, as mixed precision is too coarse for a mask.
    """
    with in_full_precision(vectors):
        flat = components.flatten(2).to(vectors.dtype)
        return (vectors @ flat).unflatten(-1, components.shape[2:])
