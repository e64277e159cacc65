"""Settings of a paper's method: exactly the paper's, or those that do best on real video."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from seesep.config import Plain, Settings, filled, flattened, load_config


class PresetSettings(Settings):
    """A null in the method's config takes its value from `presets`, under the name of `preset`.

    Attributes:
        unfilled: The config as it was given. It is not stored.
    """

    preset: Literal["paper", "tuned"]
    unfilled: Plain = Field(exclude=True, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, values: Mapping[str, Any]) -> Mapping[str, Any]:
        own = {key: value for key, value in values.items() if key != "presets"}
        presets = values.get("presets", {})
        if str(own.get("preset")) in presets:
            own = filled(own, cls.preset_values(own, presets))
        return {**own, "unfilled": dict(values)}

    @classmethod
    def preset_values(cls, given: Mapping[str, Any], presets: Mapping[str, Plain]) -> Plain:
        """What fills the nulls. Some values suit only others, so a subclass may look at `given`."""
        return presets[given["preset"]]

    def as_in_the_paper(self) -> Self:
        """With the paper's values wherever none was given."""
        return (
            self.parse({**self.unfilled, "preset": "paper"}) if "presets" in self.unfilled else self
        )

    def described(self, method: str) -> dict[str, Any]:
        """For a result: the preset, and the settings in which this differs from it."""
        usual = load_config("method", method, {"preset": self.preset})
        del usual["name"]
        own, plain = (flattened(one.model_dump(mode="json")) for one in (self, self.parse(usual)))
        changed = {key: value for key, value in own.items() if value != plain.get(key)}
        return {"preset": self.preset, "changed_settings": changed}
