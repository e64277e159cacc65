"""Visually informed multi-pitch analysis (Dinesh et al. 2017), and separation from its streams.

Departures from the paper and the two audio algorithms under it:

- Frames are 93 ms, not 46 ms, and pitches go down to E1: a double bass needs both.
- The likelihood has a prior on harmonic numbers (`pitch.harmonic_prior`). Without it, a low
  pitch takes the partials of the voices above it, and many notes are lost.
- Flow is DIS, as the paper's estimator takes seconds a frame. Its features are made independent of
  resolution and frame rate (see `seesep.vision.playing_features`).
- Features are averaged over 0.8 s (`playing.average_s`): wind players hold notes without moving.
- Where nobody is seen playing but a pitch is clearly heard, the likeliest player is taken to play
  (`playing.heard_floor`), so that an error of sight does not silence a solo.
- The paper is told the number of sources and which instrument is highest. Both are estimated here,
  unless the user gives a count or boxes, and sets `pitch.infer_order=false`.
- The paper stops at streams; the masks are ours (see `seesep.pitch.masks`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from seesep.config import Settings
from seesep.dsp import interpolate
from seesep.media import Audio, Box
from seesep.methods.base import Method
from seesep.methods.stems import Stems, windows
from seesep.pitch.analysis import PitchAnalysis, PitchSettings
from seesep.pitch.frames import frame_count, frame_times_s
from seesep.pitch.masks import MASK_STFT, MaskSettings, harmonic_masks
from seesep.pitch.scale import HOP_S
from seesep.progress import track
from seesep.scene import Scene, Separation, Series, Source
from seesep.vision.cues import players
from seesep.vision.playing import PlayingClassifier, PlayingSettings, shipped_classifier
from seesep.vision.playing_features import STEP_S, playing_features

_WINDOW_S, _OVERLAP_S = 20.0, 0.5


class PitchStreamsSettings(Settings):
    """See `configs/method/pitch_streams.yaml`."""

    use_video: bool
    playing: PlayingSettings
    pitch: PitchSettings
    masks: MaskSettings


@dataclass(frozen=True)
class Transcription:
    """Who plays what, on the 10 ms clock.

    Attributes:
        f0_hz: `(sources, frames)`, 0 for no pitch.
        playing: Boolean `(sources, frames)`: seen playing, or without sight, heard.
        boxes: Where each source is. Empty if the streams were found by sound.
        messages: Plain sentences for the user.
    """

    f0_hz: Tensor
    playing: Tensor
    boxes: Sequence[Box] = ()
    messages: list[str] = field(default_factory=list)


class PitchStreams(Method[PitchStreamsSettings]):
    """Follows one pitch per player, and separates along its harmonics.

    Attributes:
        classifier: Decides who plays; None for the shipped one.
    """

    settings_type = PitchStreamsSettings
    classifier: PlayingClassifier | None = None

    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        found = self.transcribe(scene, seed=seed)
        times_s = frame_times_s(found.f0_hz.shape[1])
        stems = harmonic_stems(scene, found.f0_hz, self.settings.masks, self.device)
        sources = [
            Source(
                stem,
                box=found.boxes[at] if found.boxes else None,
                activity=Series(times_s, found.playing[at].float()),
                pitch=Series(times_s, found.f0_hz[at]),
            )
            for at, stem in enumerate(stems)
        ]
        return self._answer(scene, sources, found.messages)

    def transcribe(self, scene: Scene, *, seed: int = 0) -> Transcription:
        """One pitch stream per source: by sight if anybody is seen to move, else by sound."""
        analysis = PitchAnalysis(scene.audio, self.settings.pitch, self.device)
        messages, boxes = [], list(scene.boxes)
        if scene.video is not None and self.settings.use_video:
            found = players(scene)
            if playing_features(scene, found).any():
                playing = self.who_plays(self.margins(scene, found), analysis)
                f0_hz = analysis.by_sight(playing, seed=seed).f0_hz
                return Transcription(f0_hz, playing, found, _remarks(f0_hz))
            messages.append("Nobody was seen to move, so the pitches were followed by sound alone.")
        if boxes:
            messages.append("The boxes were taken to run from the highest voice to the lowest.")
        f0_hz = analysis.by_ear(scene.source_count or analysis.source_count(), seed=seed).f0_hz
        return Transcription(f0_hz, f0_hz > 0, boxes, messages + _remarks(f0_hz))

    def margins(self, scene: Scene, boxes: Sequence[Box]) -> Tensor:
        """`(boxes, frames)`, positive where the player in a box is seen playing."""
        margins = (self.classifier or shipped_classifier()).margins(playing_features(scene, boxes))
        steps_s = torch.from_numpy(np.arange(margins.shape[1]) * STEP_S)
        times_s = frame_times_s(frame_count(scene.audio))
        return interpolate(torch.from_numpy(margins), steps_s, times_s)

    def who_plays(self, margins: Tensor, analysis: PitchAnalysis) -> Tensor:
        """Those seen playing, and the likeliest others where more are clearly heard."""
        heard = analysis.heard_voices().clamp_max(self.settings.playing.heard_floor)
        return (margins > 0) | (margins.argsort(0, descending=True).argsort(0) < heard)

    def order_is_unknown(self, scene: Scene) -> bool:
        return not (scene.boxes and self.settings.use_video)

    def state_dict(self) -> dict[str, Tensor]:
        arrays = self.classifier.arrays() if self.classifier else {}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        arrays = {name: tensor.float().numpy() for name, tensor in state.items()}
        self.classifier = PlayingClassifier.from_arrays(arrays) if arrays else None


def harmonic_stems(
    scene: Scene, f0_hz: Tensor, settings: MaskSettings, device: torch.device
) -> list[Audio]:
    """The stem of each stream of `(sources, frames)`, masked window by window."""
    stems = Stems(scene, len(f0_hz))
    if len(f0_hz):
        for window in track(windows(scene.duration_s, _WINDOW_S, _OVERLAP_S), "Separating"):
            mono = scene.audio.mono(MASK_STFT.rate_hz, window.start_s, window.stop_s).to(device)
            own = f0_hz[:, round(window.start_s / HOP_S) :]
            stems.add(window, harmonic_masks(MASK_STFT(mono).abs(), own, settings), MASK_STFT)
    return stems.audio


def _remarks(f0_hz: Tensor) -> list[str]:
    if not f0_hz.any():
        return ["No pitch was heard."]
    silent = (~f0_hz.any(1)).nonzero().flatten().tolist()
    return [f"No pitch was heard from source {index + 1}." for index in silent]


METHOD = PitchStreams
