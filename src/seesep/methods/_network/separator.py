"""The U-Net methods as plain torch modules, from waveforms and frames to waveforms."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from seesep.checkpoint import AnyPath, load_checkpoint, save_checkpoint
from seesep.config import load_config, merge, named_class, nested
from seesep.errors import ConfigError, InputError
from seesep.methods import stored_config
from seesep.methods._network.method import NetworkMethod, level_gain
from seesep.methods._network.pretrained import load_first_weights, load_trunk
from seesep.models.backbones import CUSTOM
from seesep.models.masking import Round
from seesep.models.visual_stream import STRIDE_PX
from seesep.runtime.devices import in_full_precision


class Separator(nn.Module):
    """The network of a method, between the STFT and its inverse.

    Attributes:
        method: Has the settings, and separates whole scenes with the same weights.
        network: Works on spectrograms. Its `vision` is the visual stream.
        training_facts: Plain facts about its training, which `save` stores.
    """

    def __init__(self, method: NetworkMethod) -> None:
        super().__init__()
        self.method, self.network, self.warp = method, method.network, method.warp
        self.training_facts: dict[str, Any] = {}

    @classmethod
    def from_config(cls, config: Mapping[str, Any], vision: nn.Module | None = None) -> Self:
        """With random weights, from a whole plain config that may be of an earlier release."""
        model = cls.__new__(cls)
        Separator.__init__(model, _method(stored_config(config), vision))
        return model

    @classmethod
    def from_checkpoint(cls, path: AnyPath, *, vision: nn.Module | None = None) -> Self:
        """What `save` or `train.py` wrote, on the CPU and in evaluation mode. Nothing is fetched.

        Args:
            path: Such as a run's `model.pt`.
            vision: A module like the one that the model was made with, if it was.
        """
        checkpoint = load_checkpoint(path)
        try:
            model = cls.from_config(checkpoint.method, vision)
            model.method.load_state_dict(checkpoint.state)
        except ConfigError as error:
            raise InputError(f"{path}: {error}") from None
        except RuntimeError:
            raise InputError(f"{path}: its tensors do not fit this network") from None
        model.training_facts = checkpoint.training
        return model.eval()

    @property
    def rate_hz(self) -> int:
        """The sample rate of the waveforms."""
        return self.method.stft.rate_hz

    def load_first_weights(self) -> None:
        """Take those of `training.weights`, or else the trunk's of `picture.weights`."""
        settings = self.method.settings
        if settings.training.weights == "none":
            load_trunk(self.network.vision, settings.picture)
        else:
            load_first_weights(self.network, settings.training.weights, optional=("plus.",))
            self.training_facts = load_checkpoint(settings.training.weights).training

    def forward(self, mixture: Tensor, frames: Tensor, *, stage: Round = "joint") -> Tensor:
        """One stem for each source's frames, `(batch, sources, samples)`.

        Args:
            mixture: `(batch, samples)` at `rate_hz`, at any level.
            frames: uint8 RGB, `(batch, sources, T, 3, height, width)`, or the cached features that
                `SoloDataModule` gives in their place.
            stage: `minus` leaves P-Net out, and `plus` gives gradients to P-Net alone.
        """
        check_shapes(mixture, frames)
        method = self.method
        with in_full_precision(mixture):
            spectrum = method.stft(mixture)
            heard = self.warp(spectrum.abs() * level_gain(mixture.detach())[..., None])
        masks = self.network.masks_in_round(heard, frames.movedim(3, -1), stage)
        with in_full_precision(mixture):
            # A binary mask has no gradient.
            masks = self.warp.inverse(masks) if self.training else method.linear_masks(masks)
            return method.stft.inverse(masks * spectrum[:, None], mixture.shape[-1])

    def save(self, path: AnyPath) -> None:
        """Write a checkpoint, for `evaluate.py`, `--checkpoint` and `from_checkpoint`."""
        save_checkpoint(path, self.method.checkpoint(self.training_facts))


class MPNet(Separator):
    """MP-Net (Xu, Dai and Lin, 2019). Pretrained weights that its settings name are loaded.

    Args:
        size: `small`, `medium` or `paper`.
        vision: The trunk of the visual stream: a name as for `picture.backbone`, or a module from
            normalised `(n, 3, height, width)` to `(n, channels, rows, columns)` or `(n, channels)`.
        seed: Of the first weights; None draws it from torch's global generator.
        settings: Keys of `configs/method/mpnet.yaml`, such as `mask="binary"` or
            `picture={"frozen": True}`.
    """

    def __init__(
        self,
        size: str = "small",
        *,
        vision: str | nn.Module | None = None,
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        trunk = vision if isinstance(vision, nn.Module) else None
        picture = {"backbone": vision} if trunk is None else {"backbone": CUSTOM, "weights": "none"}
        chosen = merge({"size": size, "picture": picture}, nested(settings))
        method = _method(load_config("method", "mpnet", chosen), trunk)
        method.reset(int(torch.randint(1 << 31, ())) if seed is None else seed)
        super().__init__(method)
        self.load_first_weights()


def check_shapes(mixture: Tensor, frames: Tensor) -> None:
    """Refuse what `Separator.forward` would misread."""
    if mixture.dim() != 2 or not mixture.is_floating_point() or not mixture.numel():
        raise ValueError(f"mixture must be float (batch, samples), not {_described(mixture)}")
    is_fitting = frames.dim() == 6 and len(frames) == len(mixture) and frames.numel() > 0
    if is_fitting and frames.shape[3] == 3:
        is_fitting = frames.dtype == torch.uint8 and min(frames.shape[4:]) >= STRIDE_PX
    elif is_fitting:
        is_fitting = frames.is_floating_point()
    if not is_fitting:
        raise ValueError(
            f"frames must be uint8 ({len(mixture)}, sources, T, 3, height, width) with sides of "
            f"{STRIDE_PX} or more, not {_described(frames)}"
        )


def _described(tensor: Tensor) -> str:
    return f"{str(tensor.dtype).removeprefix('torch.')} {tuple(tensor.shape)}"


def _method(config: Mapping[str, Any], trunk: nn.Module | None) -> NetworkMethod:
    kind, name, settings = named_class(config, "method", "methods", "METHOD")
    if not issubclass(kind, NetworkMethod):
        raise ConfigError(f"method={name}: is not one of the U-Net methods")
    return kind(name, settings, torch.device("cpu"), *([] if trunk is None else [trunk]))
