"""What the methods built on a U-Net and a ResNet share: settings, front end and weights."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import cv2
import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator
from torch import Tensor

from seesep.config import Settings, filled, load_config
from seesep.dsp import Stft
from seesep.dsp.warp import FrequencyWarp, Scale
from seesep.errors import MissingCueError
from seesep.media import Video
from seesep.methods.base import Method
from seesep.methods.stems import Stems, Window, windows
from seesep.nets.masking import LossKind, MaskKind, MaskNetwork
from seesep.nets.resnet import STRIDE_PX, VisualStream
from seesep.nets.unet import UNet
from seesep.progress import track
from seesep.scene import Scene, Separation, Source

MIXTURE_RMS = 0.1  # the level at which a network hears every window
_OVERLAP = 0.25  # of a window
_LONGEST_SIDE = 8  # times the short one

Share = Annotated[float, Field(ge=0, le=1)]
# Upper bounds keep a damaged or hostile checkpoint from asking for all the memory there is.
Count = Annotated[int, Field(ge=1, le=2048)]


class SoundSettings(Settings):
    rate_hz: Annotated[int, Field(ge=4000, le=96_000)]
    window_samples: Annotated[int, Field(ge=16, le=8192)]
    hop_samples: PositiveInt
    rows: Annotated[int, Field(ge=2, le=2048)]
    scale: Scale
    frames: Annotated[int, Field(ge=8, le=2048)]

    @model_validator(mode="after")
    def _windows_overlap(self) -> Self:
        if not self.window_samples / 32 <= self.hop_samples <= self.window_samples / 2:
            raise ValueError("hop_samples must be from 1/32 to 1/2 of window_samples")
        return self


class PictureSettings(Settings):
    side_px: Annotated[int, Field(ge=STRIDE_PX, le=1024, multiple_of=STRIDE_PX)]
    frames: Annotated[int, Field(ge=1, le=64)]
    width: Annotated[int, Field(ge=1, le=128)]
    weights: str

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.weights != "none" and self.width != 64:
            raise ValueError("weights of a ResNet-18 need width=64")
        return self


class FitSettings(Settings):
    """What the training of any network with a visual stream needs."""

    steps: PositiveInt
    batch_size: PositiveInt
    optimizer: Literal["sgd", "adamw", "muon"]
    learning_rate: PositiveFloat
    trunk_learning_rate: NonNegativeFloat
    head_learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    cache_side_px: PositiveInt
    cache_fps: PositiveFloat
    zoom: Annotated[float, Field(ge=0, lt=1)]


class TrainingSettings(FitSettings):
    schedule: Literal["steps", "cosine"]
    init: Literal["authors", "torch"]
    crop_frames: Annotated[int, Field(ge=8)]
    gain_spread: Annotated[float, Field(ge=0, lt=1)]
    silent_share: Share
    backgrounds: Path | None


class NetworkSettings(Settings):
    """`configs/method/_network.yaml` explains each key. A null takes the value of the `size`."""

    size: Literal["paper", "small"]
    mask: MaskKind
    loss: LossKind
    target: Literal["magnitude", "phase_sensitive"]
    components: Count
    unet_widths: Annotated[tuple[Count, ...], Field(min_length=1, max_length=9)]
    sound: SoundSettings
    picture: PictureSettings
    training: TrainingSettings

    @model_validator(mode="before")
    @classmethod
    def _fill_from_size(cls, values: dict[str, Any]) -> dict[str, Any]:
        return filled_from_size(values)


def filled_from_size(values: dict[str, Any]) -> dict[str, Any]:
    """A method's plain config with each null replaced by the value that its `size` gives."""
    # Training has already made `auto` into `paper` if it runs on a GPU.
    size = "small" if values.get("size") == "auto" else values.get("size")
    if size not in ("paper", "small"):
        return values
    return {**filled(values, load_config("method/size", size)), "size": size}


S = TypeVar("S", bound=NetworkSettings)


class NetworkMethod(Method[S]):
    """A trained network run window by window. With boxes, each box gives one visual vector."""

    def __init__(self, name: str, settings: S, device: torch.device) -> None:
        super().__init__(name, settings, device)
        sound = settings.sound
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
            vision = VisualStream(self.settings.components, self.settings.picture.width)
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
        sound = sound * (MIXTURE_RMS / (sound.square().mean().sqrt() + 1e-12))
        return self.warp(self.stft(sound).abs())[None]

    def _frames(self, video: Video, window: Window) -> Tensor:
        return sampled_frames(video, window, self.settings.picture).to(self.device)


def sampled_frames(video: Video, window: Window, picture: PictureSettings) -> Tensor:
    """T frames at even intervals, `(T, height, width, 3)`, in whole cells of the visual map."""
    side_px, count = picture.side_px, picture.frames
    cells = (
        min(side / min(video.size), _LONGEST_SIDE) * side_px / STRIDE_PX for side in video.size
    )
    width, height = (STRIDE_PX * round(number) for number in cells)
    times_s = window.start_s + (np.arange(count) + 0.5) / count * (window.stop_s - window.start_s)
    pictures = [
        cv2.resize(frame.pixels, (width, height))
        for frame in video.frames_at(times_s, height=height)
    ]
    return torch.from_numpy(np.stack(pictures))
