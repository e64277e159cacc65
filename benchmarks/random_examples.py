"""Random input of the shapes that a network trains on."""

import torch

from seesep.methods._network.method import NetworkMethod
from seesep.models.layout import Layout
from seesep.models.masking import Examples
from seesep.models.visual_stream import STRIDE_PX


def random_pictures(
    count: int, num_mix: int, frames: int, side_px: int, margin_cells: int | None, device: object
) -> tuple[torch.Tensor, Layout | None]:
    """The frames of `count` mixtures, and the layout of half of them if they have one."""
    pixels = {"dtype": torch.uint8, "device": device}
    pictures = torch.randint(256, (count, num_mix, frames, side_px, side_px, 3), **pixels)
    if margin_cells is None:
        return pictures, None
    slot_px, joined = side_px + STRIDE_PX * margin_cells, (count + 1) // 2
    backdrop = torch.randint(256, (joined, slot_px, num_mix * slot_px, 3), **pixels)
    offsets = torch.randint(margin_cells + 1, (joined, num_mix, 2), device=device)
    return pictures, Layout(backdrop, offsets)


def random_examples(method: NetworkMethod, count: int, num_mix: int) -> Examples:
    """One pass of `count` mixtures."""
    settings, picture = method.settings, method.settings.picture
    shape = (count, num_mix, settings.sound.rows, settings.training.crop_frames)
    sources = torch.rand(shape, device=method.device)
    sizes = picture.frames, picture.side_px, method.margin_cells
    return Examples(
        sources.sum(1), sources, *random_pictures(count, num_mix, *sizes, method.device)
    )
