"""The visual stream: ResNet-18 at stride 16, with a score per component at each place."""

from collections import OrderedDict
from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torchvision.models.resnet import BasicBlock

STRIDE_PX = 16
_VECTOR_CHANNELS = 16  # float32 values in the widest register
_EARLY_LAYERS, _BLUR_SHARE = 6, 0.1  # up to layer2; of the picture's short side
_IMAGENET_MEAN, _IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class VisualStream(nn.Module):
    """ResNet-18 whose last stage is dilated in place of strided, then a 3 x 3 head.

    Args:
        components: k, the number of sub-spectrograms to score.
        width: Channels of the first stage. ImageNet weights need 64.
    """

    mean: Tensor
    std: Tensor

    def __init__(self, components: int, width: int = 64) -> None:
        super().__init__()
        layers: dict[str, nn.Module] = {  # named as in torchvision, whose weights then load
            "conv1": nn.Conv2d(3, width, 7, 2, 3, bias=False),
            "bn1": nn.BatchNorm2d(width),
            "relu": nn.ReLU(inplace=True),
            "maxpool": nn.MaxPool2d(3, 2, 1),
            "layer1": _stage(width, width, 1),
            "layer2": _stage(width, 2 * width, 2),
            "layer3": _stage(2 * width, 4 * width, 2),
            "layer4": _stage(4 * width, 8 * width, 1, dilation=2),
        }
        self.trunk = nn.Sequential(OrderedDict(layers))
        self.head = nn.Conv2d(8 * width, components, 3, padding=1)
        for name, values in (("mean", _IMAGENET_MEAN), ("std", _IMAGENET_STD)):
            self.register_buffer(name, 255 * torch.tensor(values)[:, None, None], persistent=False)

    def load_resnet18(self, state: Mapping[str, Tensor]) -> None:
        """Take the weights of torchvision's `resnet18`, less its classifier."""
        self.trunk.load_state_dict(
            {key: value for key, value in state.items() if not key.startswith("fc.")}
        )

    def forward(self, frames: Tensor) -> Tensor:
        """The map V of Eq. 7, pooled over time.

        Args:
            frames: RGB in 0 to 255, `(..., T, height, width, 3)`.

        Returns:
            `(..., k, height / 16, width / 16)` in (0, 1).
        """
        scores = self.head(self.trunk(self._pictures(frames))).unflatten(0, frames.shape[:-3])
        return scores.amax(-4).to(self.mean.dtype).sigmoid()

    @torch.enable_grad()
    def trace(self, frames: Tensor, places: Tensor) -> Tensor:
        """Where in the picture the vectors at some places of V come from.

        Each place sees far beyond its own cell, so a network trained from scratch may put a
        player's vector anywhere near them. This is |gradient x activation| at the second stage.

        Args:
            frames: RGB in 0 to 255, `(T, height, width, 3)`.
            places: Indices into the flattened map, `(places,)`.

        Returns:
            `(places, height / 8, width / 8)`, blurred, each with a peak of 1.
        """
        early = self.trunk[:_EARLY_LAYERS](self._pictures(frames)).detach().requires_grad_()
        logits = self.head(self.trunk[_EARLY_LAYERS:](early)).amax(0).flatten(1)[:, places]
        strengths = (logits * logits.sigmoid().detach()).sum(0)
        slopes = [torch.autograd.grad(one, early, retain_graph=True)[0] for one in strengths]
        maps = (torch.stack(slopes) * early.detach()).abs().sum((1, 2)) + 1e-20
        width = _BLUR_SHARE * min(maps.shape[1:])
        down, across = (_bells(maps, count, width) for count in maps.shape[1:])
        blurred = down @ maps @ across
        return blurred / blurred.amax((1, 2), keepdim=True)

    def _pictures(self, frames: Tensor) -> Tensor:
        return (frames.flatten(0, -4).permute(0, 3, 1, 2) - self.mean) / self.std


def _bells(like: Tensor, count: int, width: float) -> Tensor:
    cells = torch.arange(count).to(like)
    return (-0.5 * ((cells[:, None] - cells) / width) ** 2).exp()


class _Shortcut(nn.Conv2d):
    """A strided 1 x 1 convolution that is safe for any number of channels.

    If a channels-last input has fewer channels than a vector register holds, oneDNN's backward
    pass writes outside its memory on AVX2. Skipping the pixels first gives the same result.
    """

    def forward(self, features: Tensor) -> Tensor:
        if self.in_channels >= _VECTOR_CHANNELS:
            return super().forward(features)
        return nn.functional.conv2d(
            features[..., :: self.stride[0], :: self.stride[1]], self.weight
        )


def _stage(channels_in: int, channels: int, stride: int, dilation: int = 1) -> nn.Sequential:
    shortcut = None
    if channels != channels_in:
        shortcut = nn.Sequential(
            _Shortcut(channels_in, channels, 1, stride, bias=False), nn.BatchNorm2d(channels)
        )
    first, second = (
        BasicBlock(channels_in, channels, stride, shortcut),
        BasicBlock(channels, channels),
    )
    for conv in (first.conv2, second.conv1, second.conv2):
        conv.dilation = conv.padding = (dilation, dilation)
    return nn.Sequential(first, second)
