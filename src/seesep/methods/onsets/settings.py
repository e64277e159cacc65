"""The settings of `onsets`. `configs/method/onsets.yaml` explains each key."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from seesep.config import Plain
from seesep.dsp import Stft
from seesep.methods.presets import PresetSettings
from seesep.vision.pretrained.hub import ModelSettings

STFT = Stft(16_000, 1280, 640, "hamming", 2560)  # Appendix B, padded to read between its bins
Seconds = Annotated[float, Field(ge=0, le=2)]


class OnsetSettings(PresetSettings):
    features: Literal["regions", "corners"]
    models: ModelSettings
    refinements: bool
    max_features: Annotated[int, Field(ge=1, le=5000)]
    median_s: Seconds
    smooth_s: Seconds
    merge_s: Seconds
    prune_s: Seconds
    max_shift_s: Seconds
    audio_threshold: Annotated[float, Field(ge=0)]
    tolerance_s: Seconds
    significance: Annotated[float, Field(gt=0, le=1)]
    pitch_range_hz: tuple[float, float]
    harmonics: Annotated[int, Field(ge=1, le=100)]
    min_harmonics: Annotated[int, Field(ge=1)]
    interference_ratio: Annotated[float, Field(gt=1)]
    fade_ratio: Annotated[float, Field(ge=0, lt=1)]
    max_note_s: Annotated[PositiveFloat, Field(le=60)]
    mask: Literal["components", "binary", "soft"]
    restarts: PositiveInt

    @classmethod
    def preset_values(cls, given: Mapping[str, Any], presets: Mapping[str, Plain]) -> Plain:
        values = presets[given["preset"]]
        has_regions = (given.get("features") or values["features"]) == "regions"
        return {**values, "mask": "components" if has_regions else "binary"}

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if not 20 <= self.pitch_range_hz[0] < self.pitch_range_hz[1] <= STFT.rate_hz / 2:
            raise ValueError("pitch_range_hz must rise, from 20 or more to 8000 or less")
        if self.min_harmonics > self.harmonics:
            raise ValueError("min_harmonics cannot exceed harmonics")
        if self.mask == "components" and self.features != "regions":
            raise ValueError("mask=components needs features=regions")
        return self
