"""The embedding network: a unit vector per time-frequency bin, alike where the source is the same.

This is deep clustering (Hershey et al., 2016): the product of two bins' embeddings estimates the
probability that they belong to one source. The network needs no number of sources.
"""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.dsp.warp import FrequencyWarp
from seesep.methods.fusion.network.dense import BandSplitBackbone, FrameBackbone
from seesep.methods.fusion.network.grid import FRAME_MULTIPLE, ROWS, STFT, Bins, log_level
from seesep.methods.fusion.network.harmonic import HarmonicBackbone
from seesep.methods.fusion.network.layers import scaled
from seesep.methods.fusion.network.unet import UNetBackbone
from seesep.runtime.devices import in_full_precision
from seesep.sound_classes import SOUND_CLASSES

Backbone = Literal["unet", "harmonic", "band_split", "frames"]
DIMENSIONS = 24
_BACKBONES: dict[Backbone, Callable[[float], Any]] = {
    "unet": UNetBackbone,
    "harmonic": HarmonicBackbone,
    "band_split": BandSplitBackbone,
    "frames": FrameBackbone,
}
_SHARPNESS = 10.0  # turns the distance to a centroid into a mask
_PATCH = (5, 3)  # rows and frames of the spectrogram that each bin sees directly
_BINS_IN_CACHE = 4096
_WEIGHT_POWER = 0.7  # bins count by this power of their power: between loudness and energy


class EmbeddingNetwork(nn.Module):
    """A backbone on the whole spectrogram, then a small network on each bin.

    Args:
        backbone: Its design.
        scale: Multiplies every width.
        classes: Whether it also tells the class of the sound in each bin.
    """

    def __init__(self, backbone: Backbone, scale: float = 1.0, *, classes: bool = True) -> None:
        super().__init__()
        self.warp, self.backbone = FrequencyWarp(STFT, ROWS, "mel"), _BACKBONES[backbone](scale)
        inputs, (first, second) = self.backbone.features, scaled((96, 64), scale)
        self.head = nn.Sequential(
            nn.Linear(inputs + _PATCH[0] * _PATCH[1] + 2, first),
            nn.SiLU(),
            nn.Linear(first, second),
            nn.SiLU(),
            nn.Linear(second, DIMENSIONS),
        )
        self.classifier = nn.Linear(second, len(SOUND_CLASSES)) if classes else None

    def forward(
        self, power: Tensor, bins: Tensor | None = None, shift_rows: int = 0
    ) -> tuple[Tensor, Tensor | None]:
        """Embeddings `(batch, bins, 24)`, and class logits `(batch, bins, classes)` if it has them.

        Args:
            power: Under `STFT`, `(batch, freq, frames)`, at any level.
            bins: Of the mel grid, as `row * frames + frame`, `(batch, bins)`; None is all of them.
            shift_rows: Moves the mel grid up under the spectrum, for another view of it.
        """
        batch, _, frames = power.shape
        with in_full_precision(power):
            rows = (torch.arange(ROWS, device=power.device) + shift_rows).clamp(0, ROWS - 1)
            warped = self.warp(power)[:, rows]
        mean = warped.mean((1, 2), keepdim=True) + 1e-30
        warped, power = (
            F.pad(one / mean, (0, -frames % FRAME_MULTIPLE)) for one in (warped, power)
        )
        if bins is None:
            bins = torch.arange(ROWS * frames, device=power.device).expand(batch, -1)
        item = torch.arange(batch, device=power.device)[:, None]
        read, level = self.backbone(warped, power, shift_rows), log_level(warped)
        padded = F.pad(level, (1, 1, 2, 2), mode="replicate")
        patches = padded.unfold(1, _PATCH[0], 1).unfold(2, _PATCH[1], 1)
        at_once = _BINS_IN_CACHE if power.is_cpu and not self.training else bins.shape[1]
        embeddings, logits = [], []
        for part in bins.split(at_once, 1):
            places = Bins(item, part // frames, part % frames)
            features = read(places)
            local = _neighbourhood(patches, places).to(features.dtype)
            hidden = self.head[:-1](torch.cat([features, local], -1))
            embeddings.append(F.normalize(self.head[-1](hidden).to(power.dtype), dim=-1))
            if self.classifier:
                logits.append(self.classifier(hidden).to(power.dtype))
        return torch.cat(embeddings, 1), torch.cat(logits, 1) if logits else None


def bin_weights(warp: FrequencyWarp, warped: Tensor) -> Tensor:
    """How much each bin of a `(..., rows, frames)` power counts; they sum to 1."""
    relative = warped / (warped.amax((-2, -1), keepdim=True) + 1e-30)
    weights = (relative * warp.up.sum(0)[:, None]) ** _WEIGHT_POWER + 1e-12
    return weights / weights.sum((-2, -1), keepdim=True)


def centroids_of(embeddings: Tensor, shares: Tensor) -> Tensor:
    """The means `(..., groups, d)` of `(..., bins, d)` under `(..., bins, groups)` weights."""
    return shares.transpose(-1, -2) @ embeddings / (shares.sum(-2)[..., None] + 1e-12)


def mask_logits(embeddings: Tensor, centroids: Tensor) -> Tensor:
    """`(..., bins, groups)`, whose softmax is each group's mask."""
    return _SHARPNESS * (
        embeddings @ centroids.transpose(-1, -2) - centroids.square().sum(-1)[..., None, :] / 2
    )


def _neighbourhood(patches: Tensor, bins: Bins) -> Tensor:
    """Each bin's level, those around it against that, and its place in a cell of the backbone."""
    patch = patches[bins].flatten(2)
    middle = patch.shape[-1] // 2
    centre = patch[..., middle, None]
    contrast, place = 2 * (patch - centre), torch.stack([bins.row % 2, bins.frame % 2], -1) - 0.5
    return torch.cat([contrast[..., :middle], centre, contrast[..., middle + 1 :], place], -1)
