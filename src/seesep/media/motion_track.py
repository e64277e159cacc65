"""The measured motion of one source."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class MotionTrack:
    """One source's measured motion, on the scene's clock.

    Attributes:
        times_s: `(frames,)`, or None if the frames are spread evenly over the whole scene.
        velocity: `(signals, frames)`: a bow's signed velocity, or the speed of several clusters.
        inclination: The bow's angle in degrees, `(frames,)`, if it was measured.
    """

    times_s: Tensor | None
    velocity: Tensor
    inclination: Tensor | None = None
