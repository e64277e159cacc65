"""The ceiling of every table: the ideal ratio mask, which only evaluation can compute."""

import torch
from pydantic import PositiveFloat
from torch import Tensor

from seesep.config import Settings
from seesep.dsp import Stft, ratio_masks
from seesep.errors import MissingCueError
from seesep.methods.base import Method
from seesep.methods.stems import mask_scene
from seesep.scene import Scene, Separation, Source

_CODEC_NOISE = 0.05  # the share of the energy by which a stored mixture may differ from its stems


class IdealMaskSettings(Settings):
    window_s: PositiveFloat
    power: PositiveFloat


class IdealMask(Method[IdealMaskSettings]):
    settings_type = IdealMaskSettings

    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        raise MissingCueError(
            f"{scene.name}: {self.name} needs the true stems, so it runs in evaluation only"
        )

    def separate_knowing(self, scene: Scene, stems: Tensor) -> Separation:
        """Mask the mixture by each true stem's share. `stems` is `(sources, samples)`.

        What is in no stem, such as a sound from off screen, takes its share too.
        """
        hop_samples = max(1, round(self.settings.window_s * scene.audio.rate_hz / 4))
        stft = Stft(scene.audio.rate_hz, 4 * hop_samples, hop_samples)
        mixture, known = scene.audio.read().mean(0).to(stems), stems.sum(0)
        other = mixture - known * (mixture @ known) / (known @ known).clamp(min=1e-30)
        is_sound = other @ other > _CODEC_NOISE * (mixture @ mixture)
        parts = torch.cat([stems, other[None]]) if is_sound else stems
        masks = ratio_masks(stft(parts).abs(), power=self.settings.power)[: len(stems)]
        return Separation(
            self.name, scene, [Source(audio) for audio in mask_scene(scene, masks, stft)]
        )


METHOD = IdealMask
