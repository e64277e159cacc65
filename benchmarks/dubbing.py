"""Puts another sound under a scene's picture, for the benchmarks of false claims."""

from seesep.media import Audio
from seesep.scene import Scene


def dubbed_with(scene: Scene, audio: Audio) -> Scene:
    """What was computed from the picture is kept, so the sound must be about as long."""
    dubbed = Scene(audio, scene.video)
    dubbed._cues.update(scene._cues)
    return dubbed
