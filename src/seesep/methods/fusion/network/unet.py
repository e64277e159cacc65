"""A convolutional backbone: a U-Net at half resolution with attention at the bottom."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.methods.fusion.network.grid import ROWS, Bins, Reader, two_scales
from seesep.methods.fusion.network.layers import AttentionLayer, scaled

_WIDTHS = (32, 56, 96, 160)


class Pyramid(nn.Module):
    """The two halves of a U-Net. Maps are `(batch, channels, rows, frames)`, finest first.

    Args:
        stem: Makes the finest map.
        rows: Of that map.
        widths: Channels of each map.
    """

    def __init__(self, stem: nn.Module, rows: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.stem, self.widths, steps = stem, widths, list(pairwise(widths))
        self.row_codes = nn.ParameterList(
            torch.zeros(1, width, rows >> level, 1) for level, width in enumerate(widths)
        )
        self.down = nn.ModuleList(
            nn.Sequential(_Layer(above, below, 3, 2), _Residual(below)) for above, below in steps
        )
        self.narrow = nn.ModuleList(_Layer(below, above, 1) for above, below in steps)
        self.up = nn.ModuleList(_Residual(width) for width in widths[:-1])

    def encode(self, features: Tensor) -> list[Tensor]:
        maps = []
        for layer, code in zip([self.stem, *self.down], self.row_codes, strict=True):
            features = layer(features)
            maps.append(features := features + code.to(features.dtype))
        return maps

    def decode(self, maps: Sequence[Tensor], bottom: Tensor) -> list[Tensor]:
        """The maps again, with their channels last. `bottom` takes the place of the coarsest."""
        decoded = [bottom]
        for level in reversed(range(len(self.up))):
            below = F.interpolate(self.narrow[level](decoded[0]), scale_factor=2.0)
            decoded.insert(0, self.up[level](maps[level] + below))
        return [features.permute(0, 2, 3, 1) for features in decoded]


class UNetBackbone(Pyramid):
    """Sees the mel spectrogram only."""

    def __init__(self, scale: float, attention_layers: int = 2) -> None:
        widths = scaled(_WIDTHS, scale)
        super().__init__(nn.Conv2d(2, widths[0], 4, 2, 1), ROWS // 2, widths)
        self.context = nn.ModuleList(AttentionLayer(widths[-1]) for _ in range(attention_layers))
        self.features = widths[0] + widths[1]

    def forward(self, warped: Tensor, linear: Tensor, shift_rows: int) -> Reader:
        maps = self.encode(two_scales(warped).permute(0, 3, 1, 2))
        return partial(self.read, self.decode(maps, self.attend(maps[-1])))

    def attend(self, features: Tensor) -> Tensor:
        tokens = features.permute(0, 2, 3, 1).flatten(1, 2)
        for layer in self.context:
            tokens = layer(tokens)
        return tokens.unflatten(1, features.shape[2:]).permute(0, 3, 1, 2)

    def read(self, decoded: Sequence[Tensor], bins: Bins) -> Tensor:
        return torch.cat([bins.read(decoded[0], 2, 2), bins.read(decoded[1], 4, 4)], -1)


class _Layer(nn.Module):
    """Convolution, batch norm and ReLU. The kernel is stored as a matrix."""

    def __init__(self, channels_in: int, channels: int, side: int, stride: int = 1) -> None:
        super().__init__()
        self._side, self._stride, inputs = side, stride, side * side * channels_in
        self.weight = nn.Parameter(torch.randn(channels, inputs) / inputs**0.5)
        self.norm = nn.BatchNorm2d(channels, momentum=0.02)

    def forward(self, features: Tensor) -> Tensor:
        kernel = self.weight.unflatten(1, (self._side, self._side, -1)).permute(0, 3, 1, 2)
        return F.relu(self.norm(F.conv2d(features, kernel, None, self._stride, self._side // 2)))


class _Residual(_Layer):
    def __init__(self, channels: int) -> None:
        super().__init__(channels, channels, 3)

    def forward(self, features: Tensor) -> Tensor:
        return features + super().forward(features)
