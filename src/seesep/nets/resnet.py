"""The visual stream: ResNet-18 at stride 16, with a score per component at each place."""

from collections import OrderedDict
from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torchvision.models.resnet import BasicBlock

STRIDE_PX = 16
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
        pictures = (frames.flatten(0, -4).permute(0, 3, 1, 2) - self.mean) / self.std
        scores = self.head(self.trunk(pictures)).unflatten(0, frames.shape[:-3])
        return scores.amax(-4).to(self.mean.dtype).sigmoid()


def _stage(channels_in: int, channels: int, stride: int, dilation: int = 1) -> nn.Sequential:
    shortcut = None
    if channels != channels_in:
        shortcut = nn.Sequential(
            nn.Conv2d(channels_in, channels, 1, stride, bias=False), nn.BatchNorm2d(channels)
        )
    first, second = (
        BasicBlock(channels_in, channels, stride, shortcut),
        BasicBlock(channels, channels),
    )
    for conv in (first.conv2, second.conv1, second.conv2):
        conv.dilation = conv.padding = (dilation, dilation)
    return nn.Sequential(first, second)
