"""The visual stream: a trunk, and a head that scores each component at each place."""

from collections.abc import Mapping
from typing import Self, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.models.backbones import RESNET18, TimmTrunk, in_timms_names, is_resnet18
from seesep.models.resnet import dilated_resnet18
from seesep.runtime.devices import in_full_precision

STRIDE_PX = 16
_EARLY_LAYERS, _BLUR_SHARE = 6, 0.1  # up to layer2; of the picture's short side
_IMAGENET_MEAN, _IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_PROBE_PX = 224
_LINEAR_HEAD_STD = 0.006  # of its first outputs, for features of unit spread


class VisualStream(nn.Module):
    """A trunk, then one convolution as its head.

    Args:
        components: k, the number of sub-spectrograms to score.
        width: Channels of the ResNet-18's first stage. ImageNet weights need 64.
        backbone: A name, or a module from normalised `(n, 3, height, width)` pictures to
            `(n, channels, rows, columns)` or `(n, channels)`.
        frozen: Whether training leaves the trunk as it is, its statistics too.
        side_px: Of the pictures in training.
        head_cells: The side of the head's kernel. With 1 it is a linear probe and starts small.
        blur_cells: The deviation of a Gaussian that smooths the scores over the places.

    Attributes:
        can_trace: Whether `trace` works with this trunk.
    """

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        components: int,
        width: int = 64,
        *,
        backbone: str | nn.Module = RESNET18,
        frozen: bool = False,
        side_px: int = _PROBE_PX,
        head_cells: int = 3,
        blur_cells: float = 0.0,
    ) -> None:
        super().__init__()
        self.can_trace, self.frozen = isinstance(backbone, str) and is_resnet18(backbone), frozen
        self.blur_cells, self._is_probing = blur_cells, False
        statistics: dict[str, tuple[float, ...]] = {"mean": _IMAGENET_MEAN, "std": _IMAGENET_STD}
        if isinstance(backbone, nn.Module):
            self.trunk = backbone
        elif self.can_trace:
            self.trunk = dilated_resnet18(width)
        else:
            self.trunk = trunk = TimmTrunk(backbone)
            statistics = {"mean": trunk.mean, "std": trunk.std}
        for name, values in statistics.items():
            self.register_buffer(name, 255 * torch.tensor(values)[:, None, None], persistent=False)
        channels = 8 * width if self.can_trace else self._channels(side_px)
        self.head = nn.Conv2d(channels, components, head_cells, padding=head_cells // 2)
        if head_cells == 1:  # a few videos never train random weights away, and they mislead
            nn.init.normal_(self.head.weight, 0, _LINEAR_HEAD_STD / channels**0.5)
        if frozen:
            self.trunk.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.trunk.train(mode and not self.frozen)
        self._is_probing = False
        return self

    def protect_trunk(self, *, probing: bool) -> None:
        """Until the next `train`, it keeps its statistics, and while `probing` its weights too."""
        self.trunk.eval()
        self._is_probing = probing

    def load_trunk(self, state: Mapping[str, Tensor]) -> None:
        """Take the weights of a whole pretrained model, less its classifier.

        Raises:
            RuntimeError: If they are of another architecture.
        """
        trunk = self.trunk.model if isinstance(self.trunk, TimmTrunk) else self.trunk
        missing, unexpected = trunk.load_state_dict(in_timms_names(state), strict=False)
        own = {name for name, layer in trunk.named_children() if list(layer.parameters())}
        if misfits := missing + [
            key for key in unexpected if key.partition(".")[0] in own - {"head"}
        ]:
            raise RuntimeError(f"{misfits[0]} does not fit")

    load_resnet18 = load_trunk

    def forward(self, frames: Tensor) -> Tensor:
        """The map V of Eq. 7, pooled over time.

        Args:
            frames: RGB in 0 to 255, `(..., T, height, width, 3)`, or their `features`.

        Returns:
            `(..., k, height / 16, width / 16)` in (0, 1). Features keep their own grid.
        """
        is_picture = frames.shape[-1] == 3
        features = self.features(frames) if is_picture else frames.to(self.mean.dtype)
        scores = self._scores(features.flatten(0, -4).permute(0, 3, 1, 2))
        cells = tuple(side // STRIDE_PX for side in frames.shape[-3:-1])
        if is_picture and not self.can_trace and scores.shape[2:] != cells:
            scores = F.interpolate(scores, cells)
        return scores.unflatten(0, frames.shape[:-3]).amax(-4).to(self.mean.dtype).sigmoid()

    def features(self, frames: Tensor) -> Tensor:
        """What the trunk makes of `(..., height, width, 3)`, `(..., rows, columns, channels)`."""
        with torch.set_grad_enabled(torch.is_grad_enabled() and not self._is_probing):
            features = self.trunk(self._pictures(frames))
        features = features[..., None, None] if features.dim() == 2 else features
        return features.permute(0, 2, 3, 1).unflatten(0, frames.shape[:-3])

    @torch.enable_grad()
    def trace(self, frames: Tensor, places: Tensor) -> Tensor:
        """Where in the picture the vectors at some places of V come from.

        Each place sees far beyond its own cell, so a network trained from scratch may put a
        player's vector anywhere near them. This is |gradient x activation| at the second stage.

        Args:
            frames: RGB in 0 to 255, `(T, height, width, 3)`.
            places: Indices into the flattened map, `(places,)`.

        Returns:
            `(places, height / 8, width / 8)`, blurred, each with a peak of 1.
        """
        trunk = cast(nn.Sequential, self.trunk)
        early = trunk[:_EARLY_LAYERS](self._pictures(frames)).detach().requires_grad_()
        logits = self._scores(trunk[_EARLY_LAYERS:](early)).amax(0).flatten(1)[:, places]
        strengths = (logits * logits.sigmoid().detach()).sum(0)
        slopes = [torch.autograd.grad(one, early, retain_graph=True)[0] for one in strengths]
        maps = (torch.stack(slopes) * early.detach()).abs().sum((1, 2)) + 1e-20
        width = _BLUR_SHARE * min(maps.shape[1:])
        down, across = (_bells(maps, count, width) for count in maps.shape[1:])
        blurred = down @ maps @ across
        return blurred / blurred.amax((1, 2), keepdim=True)

    def _scores(self, features: Tensor) -> Tensor:
        """From `(n, channels, rows, columns)` to `(n, k, rows, columns)`."""
        if self.head.kernel_size == (1, 1):  # the convolution would copy all of the features
            weight = self.head.weight.flatten(1)
            scores = F.linear(features.movedim(1, -1), weight, self.head.bias).movedim(-1, 1)
        else:
            scores = self.head(features)
        if not self.blur_cells:
            return scores
        down, across = (
            F.normalize(_bells(self.mean, count, self.blur_cells), p=1)
            for count in scores.shape[2:]
        )
        with in_full_precision(scores):
            return down @ scores.to(down.dtype) @ across.T

    @torch.no_grad()
    def _channels(self, side_px: int) -> int:
        self.trunk.eval()
        first = next(self.trunk.parameters(), self.mean)
        features = self.trunk(first.new_zeros(1, 3, side_px, side_px))
        self.trunk.train()
        if not (isinstance(features, Tensor) and features.dim() in (2, 4)):
            raise ValueError("vision must give (n, channels, rows, columns) or (n, channels)")
        return features.shape[1]

    def _pictures(self, frames: Tensor) -> Tensor:
        return (frames.flatten(0, -4).permute(0, 3, 1, 2) - self.mean) / self.std


def _bells(like: Tensor, count: int, width: float) -> Tensor:
    cells = torch.arange(count).to(like)
    return (-0.5 * ((cells[:, None] - cells) / width) ** 2).exp()
