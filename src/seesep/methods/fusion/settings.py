"""The settings of `fusion`. `configs/method/fusion.yaml` explains each key."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from seesep.compat import under_present_names
from seesep.config import Settings, filled, load_config
from seesep.methods.fusion.network.embedding import Backbone
from seesep.methods.fusion.weights import AssignmentSettings, CueWeights
from seesep.pitch.analysis import PitchSettings
from seesep.pitch.masks import MaskSettings
from seesep.vision.pretrained.hub import ModelSettings

# Fusion's own pitch streams. `configs/method/pitch_streams.yaml` explains these keys.
PITCH_ANALYSIS = PitchSettings(
    tables=None,
    window_samples=4096,
    silence_rms=0.075,
    least_prominence_db=14.0,
    lowest_midi=27.5,
    highest_midi=96.5,
    candidate_peaks=8,
    amplitude_model=True,
    harmonic_prior=True,
    most_pitches=9,
    polyphony_threshold=1,  # a missed pitch costs a separation more than a false one
    refinement_frames=9,
    timbre="harmonic",
    playing_share=0.5,
    infer_order=True,
    gap_s=0.1,
    shortest_note_s=0.1,
)
HARMONIC_MASKS = MaskSettings(iterations=3, hold_s=0.06, power=2.0)


class BankSettings(Settings):
    clips: PositiveInt
    rendered_share: Annotated[float, Field(ge=0, le=1)]
    soundfonts: tuple[Path, ...]
    synthetic_speech: bool


class EmbeddingTrainingSettings(Settings):
    stage: Literal["embedding", "refiner"]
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
    refiner: bool
    nmf: bool
    hdemucs: bool
    models: ModelSettings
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
        size, training = load_config("method/fusion_size", values["size"]), values.get("training")
        for_refiner = size.pop("refiner_training")
        if isinstance(training, Mapping) and training.get("stage") == "refiner":
            size["training"] |= for_refiner
        return filled(values, size)


@cache
def default_settings() -> FusionSettings:
    """Those of `configs/method/fusion.yaml`."""
    values = load_config("method", "fusion")
    return FusionSettings.parse({key: values[key] for key in values.keys() - {"name"}})
