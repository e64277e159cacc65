"""The floor of every table: the mixture itself, shared equally."""

from seesep.config import Settings
from seesep.media import Audio
from seesep.methods.base import Method
from seesep.scene import Scene, Separation, Source


class MixtureMethod(Method[Settings]):
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        count = scene.require_count(self.name)
        share = Audio(scene.audio.rate_hz, scene.audio.channels)
        for start, block in scene.audio.blocks():
            share.write(start, block / count)
        return self._answer(scene, [Source(share, box) for box in scene.boxes or [None] * count])


METHOD = MixtureMethod
