"""Random input of the shapes that a network trains on."""

import torch

from seesep.methods._network.method import NetworkMethod
from seesep.methods._network.settings import PictureSettings
from seesep.models.layout import Layout
from seesep.models.masking import Examples
from seesep.models.visual_stream import STRIDE_PX, VisualStream


def random_pictures(
    vision: VisualStream,
    picture: PictureSettings,
    count: int,
    num_mix: int,
    margin_cells: int | None = None,
) -> tuple[torch.Tensor, Layout | None]:
    """The frames of `count` mixtures, and the layout of half of them if they have one.

    With no layout, a frozen ResNet-18 gets its cached features in place of the frames.
    """
    device, leading, side_px = vision.mean.device, (count, num_mix, picture.frames), picture.side_px
    if vision.frozen and margin_cells is None:
        cells = side_px // STRIDE_PX
        return torch.rand(*leading, cells, cells, vision.head.in_channels, device=device), None
    pixels = {"dtype": torch.uint8, "device": device}
    pictures = torch.randint(256, (*leading, side_px, side_px, 3), **pixels)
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
    shown = random_pictures(method.network.vision, picture, count, num_mix, method.margin_cells)
    return Examples(sources.sum(1), sources, *shown)
