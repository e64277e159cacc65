"""An embedding for each bin of a segment: the network's, with other cues appended to it."""

from functools import cache
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.checkpoint import load_tensors
from seesep.compat import FORMER_FUSION_WEIGHTS
from seesep.dsp import interpolate
from seesep.dsp.warp import FrequencyWarp
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.network.grid import ROWS, STFT
from seesep.pitch.masks import MASK_STFT, MaskSettings, harmonic_masks
from seesep.pitch.scale import HOP_S

WEIGHTS_FILE = Path(__file__).with_name("network") / "weights.pt"
_VIEWS = ((0, 0), (5, 13), (-5, 3))  # shifts in rows and frames, off the grid of the strides
_ON_PARTIAL_HZ, _ON_PARTIAL_SHARE = 12.0, 0.006
# The share of the energy that lies on the streams' partials, and then how much the streams count.
_TONALITY, _PITCH_WEIGHT = torch.tensor([0.6, 0.85, 0.95]), torch.tensor([0, 0.1, 0.4])


@cache
def shipped_network(device: torch.device) -> EmbeddingNetwork:
    """The network in the package: a checkpoint, or the bare weights that seesep 0.1 trained."""
    stored = load_tensors(FORMER_FUSION_WEIGHTS if FORMER_FUSION_WEIGHTS.exists() else WEIGHTS_FILE)
    with torch.random.fork_rng(devices=[]):
        if "method" in stored:
            design, state = stored["method"], stored["state"]
            network = EmbeddingNetwork(design["backbone"], design["width_scale"])
        else:
            network = EmbeddingNetwork("unet", classes=False)
            state = {"backbone." * (not k.startswith("head.")) + k: v for k, v in stored.items()}
    network.load_state_dict(state)
    return network.to(device).eval().requires_grad_(False)


def embed(network: EmbeddingNetwork, power: Tensor, views: int) -> tuple[Tensor, Tensor | None]:
    """Embeddings `(rows, frames, d)` and class probabilities `(rows, frames, classes)`.

    Args:
        network: One without classes gives None for them.
        power: `(freq, frames)`.
        views: Up to three passes on slightly shifted input are averaged, as their errors differ.
    """
    rows, found = torch.arange(ROWS, device=power.device), []
    for up, late in _VIEWS[:views]:
        embeddings, logits = network(F.pad(power, (late, 0))[None], shift_rows=up)
        both = embeddings if logits is None else torch.cat([embeddings, logits.softmax(-1)], -1)
        found.append(both[0].unflatten(0, (ROWS, -1))[(rows - up).clamp(0, ROWS - 1), late:])
    mean, size = sum(found[1:], found[0]) / views, embeddings.shape[-1]
    return mean[..., :size], None if logits is None else mean[..., size:]


def with_masks(
    embeddings: Tensor, warp: FrequencyWarp, power: Tensor, masks: Tensor, weight: Tensor
) -> Tensor:
    """Append what another cue says, so that it makes up `weight` of the squared length.

    Args:
        embeddings: `(rows, frames, d)`.
        warp: Onto their rows.
        power: `(freq, frames)`.
        masks: `(sources, freq, frames)`.
        weight: From 0 to 1.
    """
    shares = (warp(masks * power) / (warp(power) + 1e-30)).permute(1, 2, 0)
    return torch.cat([embeddings * (1 - weight).sqrt(), shares * weight.sqrt()], -1)


def pitch_masks(
    magnitude: Tensor, f0_hz: Tensor, frames: int, settings: MaskSettings
) -> tuple[Tensor, Tensor]:
    """Each pitch stream's mask `(streams, freq, frames)`, and a weight that grows with tonality.

    The network tells kinds of sound apart; streams tell apart two voices of one kind.

    Args:
        magnitude: The segment under `MASK_STFT`, which has the hop of the network's transform.
        f0_hz: `(streams, frames)` on the 10 ms clock, from the segment's start.
        frames: Of the segment under the network's transform.
        settings: Of the harmonic masks.
    """
    masks = harmonic_masks(magnitude, f0_hz, settings)
    masks = F.pad(masks, (0, frames - masks.shape[-1]))
    tonality = _tonality(magnitude, f0_hz)[None]
    return (
        interpolate(masks, MASK_STFT.frequencies_hz(), STFT.frequencies_hz(), dim=-2),
        interpolate(_PITCH_WEIGHT.to(magnitude), _TONALITY, tonality),
    )


def _tonality(magnitude: Tensor, f0_hz: Tensor) -> Tensor:
    pitch = f0_hz[:, None, :: round(MASK_STFT.hop_s / HOP_S)].to(magnitude)
    pitch = F.pad(pitch, (0, magnitude.shape[-1] - pitch.shape[-1]))
    frequency = MASK_STFT.frequencies_hz().to(magnitude)[:, None]
    partial = (frequency / pitch.clamp(min=1)).round().clamp(min=1) * pitch
    near = ((frequency - partial).abs() < _ON_PARTIAL_HZ + _ON_PARTIAL_SHARE * frequency) & (
        pitch > 0
    )
    return (magnitude.square() * near.any(0)).sum() / (magnitude.square().sum() + 1e-30)
