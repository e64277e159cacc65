"""What either kind of visual feature finds: an object whose motion explains some audio onsets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from seesep.media import Box, Track
from seesep.methods.onsets.clock import CLOCK_HZ


@dataclass(frozen=True)
class SoundingObject:
    """The paper's audio-associated visual object.

    Attributes:
        onsets: Boolean `(steps,)`: the audio onsets that it explains (Eq. 15).
        visual_onsets: Boolean `(steps,)`: those of its feature.
        box: Where it is.
        path: Times, x and y of its feature, `(3, points)`.
        likelihood: Eq. 14.
        lag_s: By how much the sound follows its motion.
        sigmas: How far above chance its coincidences are.
        p_value: How often an unrelated sound would match as well.
        accepted: Whether it beat chance; if not, it is a best guess.
        track: The box over time, if it is followed.
    """

    onsets: Tensor
    visual_onsets: Tensor
    box: Box
    path: np.ndarray
    likelihood: int
    lag_s: float
    sigmas: float
    p_value: float
    accepted: bool
    track: Track | None = None

    def details(self) -> dict[str, Any]:
        """For `result.json`."""
        times_s, (x, y) = self.path[0].round(3).tolist(), self.path[1:].round(1).tolist()
        path = {"times_s": times_s, "x": x, "y": y}
        if track := self.track:
            path["boxes"] = [box and list(box) for box in map(track.at, times_s)]
        return {
            "onsets_s": onset_times_s(self.onsets),
            "visual_onsets_s": onset_times_s(self.visual_onsets),
            "lag_s": round(self.lag_s, 3),
            "likelihood": self.likelihood,
            "sigmas_above_chance": round(self.sigmas, 2),
            "p_value": round(self.p_value, 5),
            "accepted": self.accepted,
            "track": path,
        }


def onset_times_s(onsets: Tensor) -> list[float]:
    """Of boolean `(steps,)`."""
    return [step / CLOCK_HZ for step in onsets.nonzero()[:, 0].tolist()]
