"""The settings of `fusion`. `configs/method/fusion.yaml` explains each key."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from seesep.config import Settings, filled, load_config
from seesep.fusion.assignment import AssignmentSettings
from seesep.fusion.matching import CueWeights
from seesep.nets.embedding.network import Backbone

_FORMER_NAMES = {"ear": "audio_weight", "eye": "visual_weight", "hedge": "soft"}


class BankSettings(Settings):
    clips: PositiveInt
    rendered_share: Annotated[float, Field(ge=0, le=1)]
    soundfonts: tuple[Path, ...]
    synthetic_speech: bool


class EmbeddingTrainingSettings(Settings):
    weights: str
    steps: PositiveInt
    batch_size: PositiveInt
    crop_frames: Annotated[int, Field(ge=16, le=288)]  # a clip must hold a crop at any speed
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    bank: BankSettings


class FusionSettings(Settings):
    segment_s: Annotated[float, Field(ge=3, le=60)]
    views: Annotated[int, Field(ge=1, le=3)]
    pitch: bool
    stereo: bool
    nmf: bool
    hdemucs: bool
    cues: CueWeights
    assignment: AssignmentSettings
    size: Literal["small", "large"]
    backbone: Backbone
    width_scale: Annotated[float, Field(gt=0, le=8)]
    training: EmbeddingTrainingSettings

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        values = under_present_names(values)
        if values.get("size") not in ("small", "large"):
            return values
        return filled(values, load_config("method/fusion_size", values["size"]))


@cache
def default_settings() -> FusionSettings:
    """Those of `configs/method/fusion.yaml`."""
    values = load_config("method", "fusion")
    return FusionSettings.parse({key: values[key] for key in values.keys() - {"name"}})


def under_present_names(values: Mapping[str, Any]) -> dict[str, Any]:
    """A plain config in which the keys of seesep 0.1 have been moved to their present names."""
    values = dict(values)
    if (segment_s := values.pop("stretch_s", None)) is not None:
        values["segment_s"] = segment_s
    if isinstance(values.get("deal"), Mapping) and isinstance(values.get("assignment"), Mapping):
        given = {key: value for key, value in values.pop("deal").items() if value is not None}
        values["assignment"] = values["assignment"] | {
            _FORMER_NAMES.get(key, key): value for key, value in given.items()
        }
    return values
