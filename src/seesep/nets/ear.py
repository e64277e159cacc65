"""The ear of `fusion`: a unit vector per time-frequency bin, alike where the source is the same.

This is deep clustering (Hershey et al., 2016): the product of two bins' vectors estimates the
chance that they belong to one source. The network knows no classes and no number of sources.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.dsp import Stft
from seesep.dsp.warp import FrequencyWarp

STFT = Stft(16_000, 1024, 320)
ROWS, DIMENSIONS = 192, 24
SHARPNESS = 10.0  # turns closeness to a centre into a mask
_WIDTHS = (32, 56, 96, 160)
_PATCH = (5, 3)  # rows and frames of the spectrogram that each bin sees directly
_FLOOR = 1e-5  # of the mean power
_WEIGHT_POWER = 0.7  # bins count by this power of their power: between loudness and energy


class Ear(nn.Module):
    """A U-Net at half resolution with attention at the bottom, then a small network per bin."""

    def __init__(self) -> None:
        super().__init__()
        self.warp = FrequencyWarp(STFT, ROWS, "mel")
        self.stem = nn.Conv2d(2, _WIDTHS[0], 4, 2, 1)
        self.row_codes = nn.ParameterList(
            torch.zeros(1, width, ROWS >> (level + 1), 1) for level, width in enumerate(_WIDTHS)
        )
        steps = list(pairwise(_WIDTHS))
        self.down = nn.ModuleList(
            nn.Sequential(_Layer(above, below, 3, 2), _Residual(below)) for above, below in steps
        )
        self.context = nn.ModuleList(
            nn.TransformerEncoderLayer(
                _WIDTHS[-1], 4, 2 * _WIDTHS[-1], 0.0, batch_first=True, norm_first=True
            )
            for _ in range(2)
        )
        self.narrow = nn.ModuleList(_Layer(below, above, 1) for above, below in steps)
        self.up = nn.ModuleList(_Residual(width) for width in _WIDTHS[:-1])
        heard = _WIDTHS[0] + _WIDTHS[1] + _PATCH[0] * _PATCH[1] + 2
        self.head = nn.Sequential(
            nn.Linear(heard, 96), nn.SiLU(), nn.Linear(96, 64), nn.SiLU(), nn.Linear(64, DIMENSIONS)
        )

    def weights(self, power: Tensor) -> Tensor:
        """How much each bin of a warped `(..., rows, frames)` power counts; they sum to 1."""
        relative = power / (power.amax((-2, -1), keepdim=True) + 1e-30)
        weights = (relative * self.warp.up.sum(0)[:, None]) ** _WEIGHT_POWER + 1e-12
        return weights / weights.sum((-2, -1), keepdim=True)

    def forward(self, power: Tensor, bins: Tensor | None = None) -> Tensor:
        """Unit vectors `(batch, bins, 24)`.

        Args:
            power: Warped, `(batch, rows, frames)`, at any level.
            bins: Which bins, as `row * frames + frame`, `(batch, bins)`; None is all of them.
        """
        batch, _, frames = power.shape
        relative = power / (power.mean((1, 2), keepdim=True) + 1e-30)
        relative = F.pad(relative, (0, -frames % (1 << len(_WIDTHS)))) + _FLOOR
        level = relative.log() / 4 + 1
        fine, coarse = self._features(torch.stack([level, relative**0.2], -1).permute(0, 3, 1, 2))
        if bins is None:
            bins = torch.arange(ROWS * frames, device=power.device).expand(batch, -1)
        item, row, frame = (
            torch.arange(batch, device=power.device)[:, None],
            bins // frames,
            bins % frames,
        )
        around = (
            F.pad(level, (1, 1, 2, 2), mode="replicate")
            .unfold(1, _PATCH[0], 1)
            .unfold(2, _PATCH[1], 1)
        )
        patch, centre = around[item, row, frame].flatten(2), level[item, row, frame][..., None]
        middle = patch.shape[-1] // 2
        local = [
            2 * (patch[..., :middle] - centre),
            centre,
            2 * (patch[..., middle + 1 :] - centre),
        ]
        local.append(torch.stack([row % 2, frame % 2], -1) - 0.5)
        heard = [_read(fine, item, row // 2, frame // 2), _read(coarse, item, row // 4, frame // 4)]
        vectors = self.head(torch.cat([*heard, *(part.to(fine.dtype) for part in local)], -1))
        return F.normalize(vectors.to(power.dtype), dim=-1)

    def _features(self, heard: Tensor) -> tuple[Tensor, Tensor]:
        features = self.stem(heard)
        skips = [features + self.row_codes[0].to(features.dtype)]
        for level, down in enumerate(self.down, 1):
            features = down(skips[-1])
            skips.append(features + self.row_codes[level].to(features.dtype))
        tokens = skips[-1].permute(0, 2, 3, 1).flatten(1, 2)
        for layer in self.context:
            tokens = layer(tokens)
        skips[-1] = tokens.unflatten(1, skips[-1].shape[2:]).permute(0, 3, 1, 2)
        for level in reversed(range(len(self.up))):
            below = F.interpolate(self.narrow[level](skips[level + 1]), scale_factor=2.0)
            skips[level] = self.up[level](skips[level] + below)
        return skips[0], skips[1]


def centres_of(vectors: Tensor, shares: Tensor) -> Tensor:
    """The means `(..., groups, d)` of `(..., bins, d)` under `(..., bins, groups)` weights."""
    return shares.transpose(-1, -2) @ vectors / (shares.sum(-2)[..., None] + 1e-12)


def closeness(vectors: Tensor, centres: Tensor) -> Tensor:
    """Logits `(..., bins, groups)`, whose softmax is each group's mask."""
    return SHARPNESS * (
        vectors @ centres.transpose(-1, -2) - centres.square().sum(-1)[..., None, :] / 2
    )


def _read(features: Tensor, item: Tensor, row: Tensor, frame: Tensor) -> Tensor:
    _, _, rows, frames = features.shape
    index = (item * rows + row) * frames + frame
    return (
        features.permute(0, 2, 3, 1)
        .flatten(0, 2)
        .index_select(0, index.flatten())
        .unflatten(0, index.shape)
    )


class _Layer(nn.Module):
    """Convolution, batch norm and ReLU. The kernel is kept as a matrix, which Muon needs."""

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
