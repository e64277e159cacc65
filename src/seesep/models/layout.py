"""Joins the pictures of a training mixture into one, as players share the picture of a video."""

from typing import NamedTuple

import torch
from torch import Tensor

from seesep.models.visual_stream import STRIDE_PX, VisualStream


class Layout(NamedTuple):
    """Each source has a square slot, left to right, and lies somewhere in it.

    Attributes:
        backdrop: uint8 RGB, `(examples, slot, sources * slot, 3)`. A slot is a whole number of
            cells of the visual map, and at least as large as a source's picture.
        offsets: The cells above and to the left of each picture in its slot,
            `(examples, sources, 2)`.
    """

    backdrop: Tensor
    offsets: Tensor


def place_vectors(
    vision: VisualStream, frames: Tensor, layout: Layout | None
) -> tuple[Tensor, Tensor]:
    """The visual vector of every place. The examples that `layout` covers are seen joined.

    The others are seen one picture at a time, as boxes give them: a network that has only seen
    joined pictures describes a player by the neighbour too.

    Args:
        vision: Gives the map V.
        frames: `(batch, sources, T, side, side, 3)`.
        layout: Of the first examples of the batch.

    Returns:
        The places in each source's picture, `(batch, sources, places, k)`, and those on the
        backdrop, `(examples, places, k)`.
    """
    joined = len(layout.backdrop) if layout else 0
    alone = [vision(frames[joined:]).flatten(-2).mT] if joined < len(frames) else []
    if layout is None or not joined:
        return alone[0], alone[0][:0, 0]
    scores = vision(joined_pictures(frames[:joined], layout))
    cells = frames.shape[-2] // STRIDE_PX
    own = _indices(layout.offsets, cells, scores.shape[-2])
    places = scores.flatten(2).mT
    covered = torch.zeros_like(places[..., 0], dtype=torch.uint8).scatter(1, own.flatten(1), 1)
    free = covered.argsort(dim=1, stable=True)[:, : places.shape[1] - own[0].numel()]
    example = torch.arange(joined, device=frames.device)[:, None]
    return torch.cat([places[example[..., None], own], *alone]), places[example, free]


def joined_pictures(frames: Tensor, layout: Layout) -> Tensor:
    """Each example's frames on its backdrop, `(examples, T, height, width, 3)`."""
    height, width = layout.backdrop.shape[1:3]
    pixels = _indices(layout.offsets * STRIDE_PX, frames.shape[-2], height).flatten(1)
    pasted = frames.transpose(1, 2).flatten(2, 4)
    walls = layout.backdrop.flatten(1, 2)[:, None].expand(-1, frames.shape[2], -1, -1)
    whole = walls.scatter(2, pixels[:, None, :, None].expand_as(pasted), pasted)
    return whole.unflatten(2, (height, width))


def _indices(offsets: Tensor, side: int, slot: int) -> Tensor:
    """Where each square lies in the flattened row of slots, `(examples, sources, side * side)`."""
    sources, steps = offsets.shape[1], torch.arange(side, device=offsets.device)
    rows = offsets[..., :1] + steps
    columns = offsets[..., 1:] + steps + slot * torch.arange(sources, device=steps.device)[:, None]
    return (rows[..., :, None] * slot * sources + columns[..., None, :]).flatten(2)
