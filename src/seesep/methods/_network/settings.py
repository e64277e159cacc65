"""The settings of the methods that are built on a U-Net and a ResNet."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from seesep.config import Settings, filled, load_config
from seesep.dsp.warp import Scale
from seesep.models.backbones import CUSTOM, RESNET18, architecture_of, is_resnet18, timm_name
from seesep.models.masking import LossKind, MaskKind
from seesep.models.visual_stream import STRIDE_PX

Size = Literal["paper", "medium", "small"]
Share = Annotated[float, Field(ge=0, le=1)]
# Upper bounds keep a damaged or hostile checkpoint from asking for all the memory there is.
Count = Annotated[int, Field(ge=1, le=2048)]
_RESNET18_WIDTH = 64


class SoundSettings(Settings):
    rate_hz: Annotated[int, Field(ge=4000, le=96_000)]
    window_samples: Annotated[int, Field(ge=16, le=8192)]
    hop_samples: PositiveInt
    rows: Annotated[int, Field(ge=2, le=2048)]
    scale: Scale
    frames: Annotated[int, Field(ge=8, le=2048)]

    @model_validator(mode="after")
    def _windows_overlap(self) -> Self:
        if not self.window_samples / 32 <= self.hop_samples <= self.window_samples / 2:
            raise ValueError("hop_samples must be from 1/32 to 1/2 of window_samples")
        return self


class PictureSettings(Settings):
    side_px: Annotated[int, Field(ge=STRIDE_PX, le=1024, multiple_of=STRIDE_PX)]
    frames: Annotated[int, Field(ge=1, le=64)]
    backbone: str
    width: Annotated[int, Field(ge=1, le=128)]
    weights: str
    frozen: bool
    head_cells: Literal[1, 3]
    blur_cells: NonNegativeFloat

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if is_resnet18(self.backbone):
            if self.weights != "none" and self.width != _RESNET18_WIDTH:
                raise ValueError(f"weights of a ResNet-18 need width={_RESNET18_WIDTH}")
        elif self.backbone != CUSTOM and timm_name(self.backbone) is None:
            raise ValueError(f"backbone={self.backbone} is neither a model of timm nor DINOv2")
        return self


class FitSettings(Settings):
    """What the training of any network with a visual stream needs."""

    weights: str
    steps: PositiveInt
    batch_size: PositiveInt
    optimizer: Literal["sgd", "adamw", "muon"]
    learning_rate: PositiveFloat
    trunk_learning_rate: NonNegativeFloat
    head_learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    head_weight_decay: NonNegativeFloat | None = None
    cache_side_px: PositiveInt
    cache_fps: PositiveFloat
    zoom: Annotated[float, Field(ge=0, lt=1)]


class TrainingSettings(FitSettings):
    schedule: Literal["steps", "cosine"]
    probe_share: Share
    init: Literal["authors", "torch"]
    crop_frames: Annotated[int, Field(ge=8)]
    gain_spread: Annotated[float, Field(ge=0, lt=1)]
    speed_spread: Annotated[float, Field(ge=0, le=0.5)]
    same_class_share: Share
    silent_share: Share
    backgrounds: Path | None


class NetworkSettings(Settings):
    """`configs/method/_network.yaml` explains each key. A null takes the value of the `size`."""

    size: Size
    mask: MaskKind
    loss: LossKind
    target: Literal["magnitude", "phase_sensitive"]
    components: Count
    unet_widths: Annotated[tuple[Count, ...], Field(min_length=1, max_length=9)]
    sound: SoundSettings
    picture: PictureSettings
    training: TrainingSettings

    @model_validator(mode="before")
    @classmethod
    def _fill_from_size(cls, values: dict[str, Any]) -> dict[str, Any]:
        return filled_from_size(values)


def filled_from_size(values: dict[str, Any]) -> dict[str, Any]:
    """A method's plain config with each null replaced by the value that its `size` gives."""
    # Training has already made `auto` into `paper` if it runs on a GPU.
    size = "small" if values.get("size") == "auto" else values.get("size")
    if size not in get_args(Size):
        return values
    if isinstance(values.get("picture"), dict):
        values = values | {"picture": filled(values["picture"], _implied(values["picture"]))}
    return {**filled(values, load_config("method/size", str(size))), "size": size}


def _implied(picture: dict[str, Any]) -> dict[str, Any]:
    """The settings that follow from the backbone or the weights, if only one of them is given."""
    backbone, weights = picture.get("backbone"), picture.get("weights")
    implied: dict[str, Any] = {}
    if weights is None and isinstance(backbone, str) and backbone not in (RESNET18, CUSTOM):
        weights = implied["weights"] = "pretrained"
    if isinstance(weights, str) and weights != "none":
        implied["width"] = _RESNET18_WIDTH
        if named := RESNET18 if weights == "imagenet" else architecture_of(weights):
            implied["backbone"] = named
    return implied
