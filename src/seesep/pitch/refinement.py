"""Refinement of pitches over neighbouring frames (Duan, Pardo and Zhang 2010)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from seesep.pitch.scale import MIDI_ROWS

_BLOCK_FRAMES = 4096


def refine(midi: Tensor, *, radius_frames: int) -> Tensor:
    """Rebuild each frame from a triangularly weighted semitone histogram of its neighbours.

    A frame keeps as many of the heaviest bins as the weighted mean polyphony around it. Each gives
    the frame's own pitch if that lies in the bin, and otherwise the weighted mean of the bin.

    Args:
        midi: Pitches ``(slots, frames)``, 0 for none.
        radius_frames: Neighbours on each side.

    Returns:
        ``(slots, frames)``, the heaviest pitch first.
    """
    blocks = []
    for start in range(0, midi.shape[1], _BLOCK_FRAMES):
        before = min(start, radius_frames)
        block = midi[:, start - before : start + _BLOCK_FRAMES + radius_frames]
        blocks.append(_refine_block(block, radius_frames)[:, before : before + _BLOCK_FRAMES])
    return torch.cat(blocks, 1)


def _refine_block(midi: Tensor, radius_frames: int) -> Tensor:
    kernel = 1 - torch.arange(-radius_frames, radius_frames + 1).to(midi).abs() / (
        radius_frames + 1
    )

    def around(rows: Tensor) -> Tensor:
        return F.pad(rows, (radius_frames, radius_frames)).unfold(1, len(kernel), 1) @ kernel

    bins, sounding = midi.round().long(), (midi > 0).to(midi.dtype)
    counts = midi.new_zeros(MIDI_ROWS, midi.shape[1]).scatter_add_(0, bins, sounding)
    sums = torch.zeros_like(counts).scatter_add_(0, bins, midi)
    polyphony = (around(sounding.sum(0, keepdim=True)) / around(torch.ones_like(midi[:1]))).round()
    weight, heaviest = around(counts).topk(len(midi), dim=0)

    own = counts.gather(0, heaviest)
    pitch = torch.where(
        own > 0,
        sums.gather(0, heaviest) / own.clamp_min(1),
        around(sums).gather(0, heaviest) / weight.clamp_min(1e-9),
    )
    rank = torch.arange(len(midi), device=midi.device)[:, None]
    return pitch * ((rank < polyphony) & (weight > 0))
