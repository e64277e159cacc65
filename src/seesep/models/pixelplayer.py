"""PixelPlayer (Zhao et al., 2018, "The Sound of Pixels"), and its authors' weight files."""

import re
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from seesep.models.masking import (
    Examples,
    LossKind,
    MaskKind,
    MaskNetwork,
    Round,
    log_magnitude,
    weigh_components,
)
from seesep.models.unet import UNet
from seesep.models.visual_stream import VisualStream

_TRUNK = {"0": "conv1", "1": "bn1", "4": "layer1", "5": "layer2", "6": "layer3", "7": "layer4"}


class PixelPlayer(MaskNetwork):
    """One pass of the U-Net serves every source, and no mask knows of the others.

    Args:
        vision: Gives a vector v for each place.
        sound: One spectrogram in, k sub-spectrograms out.
        mask: What the masks are trained towards.
        loss: The paper's, or ours that goes by loudness.
        floor: Added to the magnitudes under the logarithm.
    """

    def __init__(
        self,
        vision: VisualStream,
        sound: UNet,
        *,
        mask: MaskKind,
        loss: LossKind = "paper",
        floor: float,
    ) -> None:
        super().__init__(vision, mask, loss)
        self.sound, self.floor = sound, floor
        self.scale = nn.Parameter(torch.ones(vision.head.out_channels))
        self.bias = nn.Parameter(torch.zeros(1))

    def components(self, mixture: Tensor) -> Tensor:
        """The sub-spectrograms s, `(batch, k, rows, frames)`."""
        return self.sound(log_magnitude(mixture, self.floor)[:, None])

    def synthesise(self, vectors: Tensor, components: Tensor) -> Tensor:
        """sigmoid(sum_k scale_k v_k s_k + bias) for each of `(batch, n, k)` vectors."""
        return (weigh_components(vectors * self.scale, components) + self.bias).sigmoid()

    def forward(self, mixture: Tensor, vectors: Tensor) -> Tensor:
        return self.synthesise(vectors, self.components(mixture))

    def losses(self, examples: Examples, training_round: Round) -> dict[str, Tensor]:
        mixture = examples.mixture
        masks = self(mixture, self.look(examples.frames))
        return {"mask": self.mask_loss(masks, self.targets(mixture, examples.sources), mixture)}


def from_authors(
    sound: Mapping[str, Tensor], frame: Mapping[str, Tensor], synthesizer: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """The three state dicts of the Sound of Pixels code under the names of `PixelPlayer`.

    A key that is not known keeps its name, so that loading refuses it.
    """
    return {
        **{_sound_key(key): value for key, value in sound.items()},
        **{_frame_key(key): value for key, value in frame.items()},
        **synthesizer,
    }


def _sound_key(key: str) -> str:
    """Their U-Net nests each level in a list of the layers of the one above."""
    if key.startswith("bn0."):
        return key.replace("bn0.", "sound.norm.")
    if not (found := re.fullmatch(r"unet_block((?:\.model\.\d)+)\.(\w+)", key)):
        return key
    level, position = found[1].count("model") - 1, int(found[1][-1])
    if level == 0:
        places = {0: "down.0.0", 4: "up.0.0"}
    else:  # the innermost level has no child and one norm fewer, so its way up comes at 4 and 5
        down, up = f"down.{level}", f"up.{level}"
        places = {1: f"{down}.0", 2: f"{down}.1", 4: f"{up}.0", 5: f"{up}.1"}
        places |= {6: f"{up}.0", 7: f"{up}.1"}
    return f"sound.{places[position]}.{found[2]}" if position in places else key


def _frame_key(key: str) -> str:
    if key.startswith("fc."):
        return key.replace("fc.", "vision.head.")
    found = re.fullmatch(r"features\.([014-7])\.(.+)", key)
    return f"vision.trunk.{_TRUNK[found[1]]}.{found[2]}" if found else key
