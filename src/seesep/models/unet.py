"""The spectrogram U-Net that MP-Net and PixelPlayer share."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

_WORTH_FOLDING = 1 << 22  # multiplications per tap; smaller layers are bound by memory
_NARROWEST = 4  # of the input to a strided convolution


class UNet(nn.Module):
    """Halves both axes at each level with 4 x 4 convolutions, and comes back by bilinear steps.

    The papers cite a U-Net and no more; the layers here are those of the authors' code.

    Args:
        in_channels: Spectrograms in.
        out_channels: Maps out, with no activation.
        widths: The channels of each level, outermost first.
        init_std: The spread of the first convolution weights; None keeps torch's own.

    Attributes:
        fold: Whether large layers take a quicker route to the same result on a CPU.
    """

    fold = True

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        widths: Sequence[int],
        *,
        init_std: float | None = None,
    ) -> None:
        super().__init__()
        self.norm = nn.BatchNorm2d(in_channels)
        self.down, self.up = nn.ModuleList(), nn.ModuleList()
        for level, width in enumerate(widths):
            outermost, innermost = level == 0, level == len(widths) - 1
            above_in, above_out = (
                (in_channels, out_channels) if outermost else (widths[level - 1],) * 2
            )
            down = nn.Sequential(nn.Conv2d(above_in, width, 4, 2, 1, bias=False))
            up = nn.Sequential(
                nn.Conv2d(width * (1 if innermost else 2), above_out, 3, 1, 1, bias=outermost)
            )
            if not (outermost or innermost):
                down.append(nn.BatchNorm2d(width))
            if not outermost:
                up.append(nn.BatchNorm2d(above_out))
            self.down.append(down)
            self.up.append(up)
        if init_std is not None:
            for layer in self.modules():
                if isinstance(layer, nn.Conv2d):
                    nn.init.normal_(layer.weight, 0, init_std)
                elif isinstance(layer, nn.BatchNorm2d):
                    nn.init.normal_(layer.weight, 1, 0.02)

    def forward(self, spectrograms: Tensor) -> Tensor:
        """`(batch, in_channels, rows, frames)` of any size to `out_channels` such maps."""
        rows, frames = spectrograms.shape[-2:]
        multiple = 1 << len(self.down)
        features = self.norm(spectrograms)
        if rows % multiple or frames % multiple:
            features = F.pad(features, (0, -frames % multiple, 0, -rows % multiple))
        skips = []
        for level, down in enumerate(self.down):
            features = _step_down(down, F.leaky_relu(features, 0.2) if level else features)
            skips.append(features)
        for level in reversed(range(len(self.up))):
            if level < len(self.up) - 1:
                features = torch.cat([skips[level], features], 1)
            features = self._step_up(self.up[level], F.relu(features))
        return features[..., :rows, :frames]

    def _step_up(self, layers: Any, features: Tensor) -> Tensor:
        work = layers[0].out_channels * features[0].numel()
        if self.fold and features.is_cpu and work >= _WORTH_FOLDING:
            return layers[1:](_folded(features, layers[0]))
        return layers(_stretched(features, 2, 2))


def _step_down(layers: Any, features: Tensor) -> Tensor:
    """On Intel's AMX, a strided bfloat16 convolution of an input 2 wide returns wrong values.

    Such an input gets more of the zeros that the convolution would pad it with anyway.
    """
    rows, frames = features.shape[2:]
    if min(rows, frames) >= _NARROWEST:
        return layers(features)
    padded = F.pad(features, (0, max(_NARROWEST - frames, 0), 0, max(_NARROWEST - rows, 0)))
    return layers[1:](layers[0](padded)[..., : rows // 2, : frames // 2])


def _stretched(features: Tensor, down: int, across: int) -> Tensor:
    size = (down * features.shape[2], across * features.shape[3])
    return F.interpolate(features, size, mode="bilinear", align_corners=True)


def _folded(features: Tensor, conv: nn.Conv2d) -> Tensor:
    """A 3 x 3 `conv` of the doubled features, with a quarter of the multiplications.

    Mixing channels commutes with stretching, so each of the nine taps is applied before it.
    """
    taps = F.conv2d(features, conv.weight.permute(3, 2, 0, 1).flatten(0, 2)[..., None, None])
    left, middle, right = _stretched(taps, 1, 2).chunk(3, 1)
    rows = F.pad(left, (1, -1)) + middle + F.pad(right, (-1, 1))
    above, middle, below = _stretched(
        rows.contiguous(memory_format=torch.channels_last), 2, 1
    ).chunk(3, 1)
    result = F.pad(above, (0, 0, 1, -1)) + middle + F.pad(below, (0, 0, -1, 1))
    return result if conv.bias is None else result + conv.bias.to(result.dtype)[:, None, None]
