"""The paper's trunk: a ResNet-18 at stride 16."""

from collections import OrderedDict

from torch import Tensor, nn
from torchvision.models.resnet import BasicBlock

_VECTOR_CHANNELS = 16  # float32 values in the widest register


def dilated_resnet18(width: int) -> nn.Sequential:
    """Its last stage is dilated in place of strided, and has `8 * width` channels."""
    layers: dict[str, nn.Module] = {  # named as in torchvision and timm, whose weights then load
        "conv1": nn.Conv2d(3, width, 7, 2, 3, bias=False),
        "bn1": nn.BatchNorm2d(width),
        "relu": nn.ReLU(inplace=True),
        "maxpool": nn.MaxPool2d(3, 2, 1),
        "layer1": _stage(width, width, 1),
        "layer2": _stage(width, 2 * width, 2),
        "layer3": _stage(2 * width, 4 * width, 2),
        "layer4": _stage(4 * width, 8 * width, 1, dilation=2),
    }
    return nn.Sequential(OrderedDict(layers))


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
