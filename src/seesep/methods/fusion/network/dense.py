"""Backbones of dense matrix products, which suit CPUs with bfloat16."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.methods.fusion.network.grid import ROWS, Reader, two_scales
from seesep.methods.fusion.network.layers import AttentionLayer, scaled


class BandSplitBackbone(nn.Module):
    """A transformer on tokens of one band and a few frames, after Luo and Yu (2023).

    Each band has its own way in and out. Layers attend along time and across bands in turn.

    Args:
        scale: Of the widths.
        bands: With one, it is a plain transformer over frames.
        frames: Per token.
        width: Of a token.
        blocks: Each has a convolution and attention along time, and attention across bands.
    """

    def __init__(
        self, scale: float, bands: int = 12, frames: int = 4, width: int = 128, blocks: int = 3
    ) -> None:
        super().__init__()
        width, channels = scaled((width, 32 if bands > 1 else 16), scale)
        self._bands, self._frames, self.features = bands, frames, channels
        cells = ROWS // bands * frames
        self.split = nn.ModuleList(nn.Linear(2 * cells, width) for _ in range(bands))
        self.local = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(blocks))
        self.along_time = nn.ModuleList(AttentionLayer(width) for _ in range(blocks))
        self.across_bands = nn.ModuleList(
            AttentionLayer(width) for _ in range(blocks if bands > 1 else 0)
        )
        self.merge = nn.ModuleList(nn.Linear(width, cells // 4 * channels) for _ in range(bands))

    def forward(self, warped: Tensor, linear: Tensor, shift_rows: int) -> Reader:
        cells = two_scales(warped).unflatten(2, (-1, self._frames)).unflatten(1, (self._bands, -1))
        tokens = _per_band(self.split, cells.transpose(2, 3).flatten(3))
        batch, bands, steps, width = tokens.shape
        for block, local in enumerate(self.local):
            padded = F.pad(F.layer_norm(tokens, (width,)), (0, 0, 1, 1))
            around = torch.cat([padded[:, :, at : at + steps] for at in range(3)], -1)
            tokens = tokens + F.silu(local(around))
            tokens = self.along_time[block](tokens.flatten(0, 1)).unflatten(0, (batch, bands))
            if self.across_bands:
                tokens = self.across_bands[block](tokens.transpose(1, 2).flatten(0, 1))
                tokens = tokens.unflatten(0, (batch, steps)).transpose(1, 2)
        cells = _per_band(self.merge, F.layer_norm(tokens, (width,)))
        cells = cells.unflatten(3, (-1, self._frames // 2, self.features)).transpose(2, 3)
        features = cells.reshape(batch, ROWS // 2, -1, self.features)
        return lambda bins: bins.read(features, 2, 2)


class FrameBackbone(BandSplitBackbone):
    """A transformer whose token is the whole spectrum of two frames."""

    def __init__(self, scale: float) -> None:
        super().__init__(scale, bands=1, frames=2, width=256, blocks=3)


def _per_band(layers: nn.ModuleList, tokens: Tensor) -> Tensor:
    return torch.stack([layer(one) for layer, one in zip(layers, tokens.unbind(1), strict=True)], 1)
