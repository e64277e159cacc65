"""The fitted weight of each cue, and how the settings change it."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from pydantic import NonNegativeFloat, PositiveFloat

from seesep.config import Settings, flattened, load_config, load_yaml

WEIGHTS_FILE = Path(__file__).with_name("weights.yaml")
COHERENCE = "any.coherence"

# A word in a cue's name, and the setting that scales the cue. `visual_weight` scales all of them.
_SCALED_BY = {
    "velocity": "cues.velocity",
    "change": "cues.change",
    "mouth": "cues.mouth",
    "other.class": "cues.classes",
    "register": "cues.classes",
    "has_object": "cues.classes",
    "accompaniment": "cues.classes",
    "side": "assignment.side_weight",
}


class CueWeights(Settings):
    """Of each kind of evidence. `configs/method/fusion.yaml` explains them."""

    velocity: NonNegativeFloat
    change: NonNegativeFloat
    mouth: NonNegativeFloat
    classes: NonNegativeFloat


class AssignmentSettings(Settings):
    """`configs/method/fusion.yaml` explains each key."""

    audio_weight: PositiveFloat
    visual_weight: NonNegativeFloat
    source_cost: NonNegativeFloat
    offscreen_cost: NonNegativeFloat
    side_weight: NonNegativeFloat
    memory: NonNegativeFloat
    soft: bool


@cache
def fitted_weights() -> Mapping[str, float]:
    """By the name of a cue, in nats for a unit of it."""
    return flattened(load_yaml(WEIGHTS_FILE))


@cache
def _default_settings() -> Mapping[str, float]:
    return flattened(load_config("method", "fusion"))


def weights_under(cues: CueWeights, assignment: AssignmentSettings) -> dict[str, float]:
    """The fitted weights at the default settings. Twice a setting's default doubles its cues."""
    given = flattened({"cues": cues.model_dump(), "assignment": assignment.model_dump()})
    default, weights = _default_settings(), dict(fitted_weights())
    for name in weights:
        for word in filter(name.__contains__, _SCALED_BY):
            for key in (_SCALED_BY[word], "assignment.visual_weight"):
                weights[name] *= given[key] / default[key]
    weights[COHERENCE] *= assignment.audio_weight / default["assignment.audio_weight"]
    costs = {"voice": "source_cost", "other": "source_cost", "off_screen": "offscreen_cost"}
    for owner, cost in costs.items():
        more = given[f"assignment.{cost}"] - default[f"assignment.{cost}"]
        weights[f"{owner}.prior"] -= weights[COHERENCE] * more
    return weights
