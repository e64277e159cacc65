"""What the methods built on a U-Net and a ResNet share: settings, front end and weights."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import torch
from torch import Tensor, nn

from seesep.dsp import Stft
from seesep.dsp.warp import FrequencyWarp
from seesep.errors import MissingCueError
from seesep.media import Video
from seesep.methods._network.frames import sampled_frames
from seesep.methods._network.pretrained import visual_stream
from seesep.methods._network.settings import NetworkSettings
from seesep.methods.base import Method
from seesep.methods.stems import Stems, Window, windows
from seesep.models.masking import MaskNetwork
from seesep.models.unet import UNet
from seesep.models.visual_stream import VisualStream
from seesep.runtime.progress import track
from seesep.scene import Scene, Separation, Source

MIXTURE_RMS = 0.1  # the level at which a network hears every window
_OVERLAP = 0.25  # of a window


S = TypeVar("S", bound=NetworkSettings)


def level_gain(mixture: Tensor) -> Tensor:
    """What brings `(..., samples)` to the level of training, `(..., 1)`."""
    return MIXTURE_RMS / (mixture.square().mean(-1, keepdim=True).sqrt() + 1e-12)


class NetworkMethod(Method[S]):
    """A trained network run window by window. With boxes, each box gives one visual vector."""

    def __init__(
        self, name: str, settings: S, device: torch.device, trunk: nn.Module | None = None
    ) -> None:
        super().__init__(name, settings, device)
        sound, self._trunk = settings.sound, trunk
        self.stft = Stft(sound.rate_hz, sound.window_samples, sound.hop_samples)
        self.warp = FrequencyWarp(self.stft, sound.rows, sound.scale).to(device)
        self.reset(seed=0)

    @abstractmethod
    def _build(self, vision: VisualStream) -> MaskNetwork:
        """A new network around `vision`."""

    @abstractmethod
    def _find_sources(self, scene: Scene, seed: int) -> Separation:
        """Separate a scene that has no boxes."""

    @property
    def window_s(self) -> float:
        return (self.settings.sound.frames - 1) * self.stft.hop_s

    @property
    def rounds(self) -> tuple[float, float, float]:
        """The shares of the training steps that go to the minus, plus and joint rounds."""
        return 1.0, 0.0, 0.0

    @property
    def margin_cells(self) -> int | None:
        """The backdrop around each picture where training joins them; None if it never does."""
        return None

    def warped_sources(self, spectra: Tensor) -> tuple[Tensor, Tensor]:
        """The mixture, and what each source adds to it, on the network's rows.

        A phase-sensitive target (Erdogan et al., 2015) counts only the part of a source that is in
        phase with the mixture. Its mask is the real one with the least error in the waveform.

        Args:
            spectra: The sources' complex STFTs, `(batch, sources, freq, frames)`.
        """
        whole = spectra.sum(1, keepdim=True)
        magnitude = whole.abs()
        if self.settings.target == "magnitude":
            return self.warp(magnitude[:, 0]), self.warp(spectra.abs())
        in_phase = (spectra.real * whole.real + spectra.imag * whole.imag) / (magnitude + 1e-10)
        return self.warp(magnitude[:, 0]), self.warp(in_phase)

    def reset(self, seed: int) -> None:
        """Start again from random weights."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            vision = visual_stream(self.settings.components, self.settings.picture, self._trunk)
            self.network, self.trained = self._build(vision), False
        self.network.to(self.device, memory_format=torch.channels_last)  # type: ignore[call-overload]

    def calibrate(self, scenes: list[tuple[Scene, int]]) -> dict[str, float]:
        """Fit settings on validation scenes, each with its number of sounds; report the fit."""
        return {}

    def state_dict(self) -> dict[str, Tensor]:
        return dict(self.network.state_dict())

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        self.network.load_state_dict(state)
        self.trained = True

    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        if not self.trained:
            raise MissingCueError(f"{self.name} needs trained weights: give a checkpoint")
        video = scene.require_video(self.name)
        with self._inference():
            if not scene.boxes:
                return self._find_sources(scene, seed)
            stems, crops = Stems(scene, len(scene.boxes)), [video.crop(box) for box in scene.boxes]
            for window in self._windows(scene):
                vectors = torch.stack(
                    [self.network.look(self._frames(crop, window)) for crop in crops]
                )
                masks = self.network(self._mixture(scene, window), vectors[None])[0]
                stems.add(window, self.linear_masks(masks), self.stft)
        sources = [Source(audio, box) for audio, box in zip(stems.audio, scene.boxes, strict=True)]
        return self._answer(scene, sources)

    def linear_masks(self, masks: Tensor) -> Tensor:
        """Soft masks on the network's rows as the final masks on the STFT's bins."""
        linear = self.warp.inverse(masks)
        return (linear > 0.5).to(linear.dtype) if self.settings.mask == "binary" else linear

    @contextmanager
    def _inference(self) -> Iterator[None]:
        self.network.to(self.device).eval()
        self.warp.to(self.device)
        with torch.no_grad():
            yield

    def _unet(self, in_channels: int, out_channels: int) -> UNet:
        init_std = 0.001 if self.settings.training.init == "authors" else None
        return UNet(in_channels, out_channels, self.settings.unet_widths, init_std=init_std)

    def _windows(self, scene: Scene) -> Iterator[Window]:
        return track(
            windows(scene.duration_s, self.window_s, _OVERLAP * self.window_s), "Separating"
        )

    def _mixture(self, scene: Scene, window: Window) -> Tensor:
        """`(1, rows, frames)` at the level of training."""
        sound = scene.audio.mono(self.stft.rate_hz, window.start_s, window.stop_s).to(self.device)
        return self.warp(self.stft(sound * level_gain(sound)).abs())[None]

    def _frames(self, video: Video, window: Window) -> Tensor:
        return sampled_frames(video, window, self.settings.picture).to(self.device)
