"""The refiner: from a mixture and first masks to better, complex masks on every bin of the STFT."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from seesep.dsp import Stft
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.network.refiner_inputs import (
    INPUTS,
    SHIFTS,
    mask_logit,
    mask_of,
    refiner_inputs,
)
from seesep.runtime.devices import in_full_precision

# The first pass takes only the lower half of the bins, which holds most of the energy.
_TRANSFORMS = (Stft(STFT.rate_hz // 2, STFT.window_samples // 2, STFT.hop_samples // 2), STFT)
_WIDTHS = (INPUTS, 48, 32, 1 + SHIFTS)
_BINS_IN_CACHE = 4096


class Refiner(nn.Module):
    """Two passes of a small network on each bin of each source. A new one changes nothing.

    The sources share its weights, so their number and order do not matter.
    """

    def __init__(self) -> None:
        super().__init__()
        self.passes = nn.ModuleList(_BinNetwork() for _ in _TRANSFORMS)

    def forward(self, spectrum: Tensor, masks: Tensor) -> list[Tensor]:
        """The masks after each pass. They are complex, and sum to 1 over the sources.

        Args:
            spectrum: Of the mixture under `STFT`, at any level, `(batch, freq, frames)`.
            masks: Of two or more sources; they sum to 1, `(batch, sources, freq, frames)`.
        """
        power = torch.view_as_real(spectrum).square().mean((1, 2), keepdim=True).sum(-1)
        # Frames first, as the STFT lies in memory.
        spectrum, masks = (spectrum / (power.sqrt() + 1e-20)).mT[:, None], masks.mT.contiguous()
        results = []
        for network, stft in zip(self.passes, _TRANSFORMS, strict=True):
            masks, above = masks.clamp(0, 1), (0, STFT.bins - stft.bins)
            with in_full_precision(masks):
                inputs = refiner_inputs(spectrum[..., : stft.bins], masks[..., : stft.bins], stft)
            step, *gains = network(inputs.maps).to(masks.dtype).unbind(2)
            masks = mask_of(mask_logit(masks) + F.pad(2 * step, above))
            masks = masks + (1 - masks.sum(1, keepdim=True)) / masks.shape[1]
            shift = torch.stack(list(map(torch.mul, gains, inputs.shifts))).sum(0)
            results.append((masks + F.pad(shift - shift.mean(1, keepdim=True), above)).mT)
        return results


class _BinNetwork(nn.Module):
    """A perceptron, from maps `(batch, sources, frames, freq)` to such maps stacked on axis 2."""

    def __init__(self) -> None:
        super().__init__()
        layers = [nn.Linear(*pair) for pair in pairwise(_WIDTHS)]
        for parameter in layers[-1].parameters():
            nn.init.zeros_(parameter)
        self.layers = nn.ModuleList(layers)

    def forward(self, maps: list[Tensor]) -> Tensor:
        batch, sources, frames, bins = maps[0].shape
        at_once, outputs = max(_BINS_IN_CACHE // bins, 1) if maps[0].is_cpu else frames, []
        for parts in zip(*(one.split(at_once, 2) for one in maps), strict=True):
            # With the channels first, stacking copies whole rows.
            hidden = torch.stack(parts, 2).flatten(3).flatten(0, 1)
            for depth, layer in enumerate(self.layers):
                weight, bias = layer.get_parameter("weight"), layer.get_parameter("bias")
                hidden = hidden.relu_() if depth else hidden
                hidden = torch.baddbmm(bias[:, None], weight.expand(len(hidden), -1, -1), hidden)
            outputs.append(hidden)
        return torch.cat(outputs, 2).view(batch, sources, -1, frames, bins)
