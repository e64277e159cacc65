"""What the NMF methods share: their settings, and spectrograms at one level, window by window."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import torch
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator
from torch import Tensor

from seesep.config import Plain
from seesep.dsp import Stft
from seesep.methods.presets import PresetSettings
from seesep.methods.stems import Window, windows
from seesep.nmf import BetaNMF, Factorisation
from seesep.runtime.progress import track
from seesep.scene import Scene

REFERENCE_RMS = 0.1  # the papers give no level, and the best lambda and mu depend on it


class FactorSettings(PresetSettings):
    """Settings of every NMF method; `configs/method/_nmf.yaml` explains them."""

    rate_hz: Annotated[int, Field(ge=4000)]
    window_samples: Annotated[int, Field(ge=256, multiple_of=2)]
    hop_samples: PositiveInt
    components_per_source: PositiveInt
    iterations: PositiveInt
    extrapolate: bool
    tolerance: NonNegativeFloat
    segment_s: Annotated[float, Field(ge=1)]
    overlap_s: NonNegativeFloat

    @classmethod
    def preset_values(cls, given: Mapping[str, Any], presets: Mapping[str, Plain]) -> Plain:
        """Whoever sets a part of the transform, or a long overlap, has the paper's in mind."""
        values, transform = presets[given["preset"]], ("rate_hz", "window_samples", "hop_samples")
        keys = [*transform] if any(given.get(key) is not None for key in transform) else []
        overlap_s = given.get("overlap_s")
        keys += ["segment_s"] * (
            isinstance(overlap_s, int | float) and 3 * overlap_s > values["segment_s"]
        )
        return values | {key: presets["paper"][key] for key in keys}

    @model_validator(mode="after")
    def _overlaps_fit(self) -> Self:
        if 2 * self.hop_samples > self.window_samples:
            raise ValueError("hop_samples must be at most half of window_samples")
        if 3 * self.overlap_s > self.segment_s:
            raise ValueError("overlap_s must be at most a third of segment_s")
        return self

    @property
    def loop(self) -> dict[str, Any]:
        """The keywords that every solver takes."""
        return {"iterations": self.iterations, "tolerance": self.tolerance}

    def stft(self, scene: Scene) -> Stft:
        """The transform to analyse `scene` with. A slower recording is not upsampled."""
        stft = Stft(self.rate_hz, self.window_samples, self.hop_samples, "hamming")
        return stft.at_rate(min(self.rate_hz, scene.audio.rate_hz))

    def factorise(self, magnitudes: Tensor, source_count: int, seed: int) -> Factorisation:
        """A KL-NMF of `(freq, frames)` magnitudes, by sound alone."""
        components = self.components_per_source * source_count
        solver = BetaNMF(components, extrapolate=self.extrapolate, **self.loop)
        return solver(magnitudes, seed=seed)


def reference_gain(waveform: Tensor, stft: Stft, settings: FactorSettings) -> float:
    """What makes a waveform's spectrogram independent of its loudness and its sample rate."""
    rms = float(waveform.cpu().double().square().mean().sqrt())
    audible = rms > torch.finfo(waveform.dtype).tiny ** 0.5
    return REFERENCE_RMS / rms * settings.window_samples / stft.window_samples if audible else 0.0


def segments(
    scene: Scene, settings: FactorSettings, device: torch.device
) -> Iterator[tuple[Window, Tensor]]:
    """Overlapping stretches of a scene with their magnitudes, one in memory at a time."""
    stft = settings.stft(scene)
    stretches = windows(scene.duration_s, settings.segment_s, settings.overlap_s)
    for window in track(stretches, "Factorising"):
        waveform = scene.audio.mono(stft.rate_hz, window.start_s, window.stop_s)
        yield window, stft((reference_gain(waveform, stft, settings) * waveform).to(device)).abs()
