"""Visually informed multi-pitch analysis (Dinesh et al. 2017), and separation from its streams.

The paper stops at streams; the masks are ours. docs/methods/pitch.md says how the default departs
from the paper, and why.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from seesep.dsp import interpolate
from seesep.media import Audio, Box, Track
from seesep.methods.base import Method
from seesep.methods.pitch_streams.note_naming import STEP, naming, stream_masks, stream_sounds
from seesep.methods.presets import PresetSettings
from seesep.methods.stems import Stems
from seesep.pitch.analysis import PitchAnalysis, PitchSettings
from seesep.pitch.chords import NoteGroups
from seesep.pitch.frames import frame_count, frame_times_s
from seesep.pitch.masks import MASK_STFT, MaskSettings
from seesep.scene import Scene, Separation, Series, Source
from seesep.sound_classes import sound_class
from seesep.vision import tracking
from seesep.vision.motion import cues
from seesep.vision.motion.playing import PlayingClassifier, PlayingSettings, shipped_classifier
from seesep.vision.motion.playing_features import STEP_S, playing_features
from seesep.vision.pretrained.hub import ModelSettings
from seesep.vision.tracking.labels import label
from seesep.vision.tracking.posture import posture_margins

_CHORD_STREAMS = 3  # for each player
_STREAMED_NATS = 0.7  # for the order that play/non-play gave the streams
# The shipped classifier has seen only rendered players. A recognised instrument is a real one.
_REAL_MARGIN = 0.5
_BLOWN = ("woodwind", "brass", "voice")  # how much these players move says nothing of their rests


class PitchStreamsSettings(PresetSettings):
    """See `configs/method/pitch_streams.yaml`."""

    use_video: bool
    tracks: bool
    models: ModelSettings
    chord_share: Annotated[float, Field(ge=0, le=1)]
    playing: PlayingSettings
    pitch: PitchSettings
    masks: MaskSettings


@dataclass(frozen=True)
class Transcription:
    """Who plays what, on the 10 ms clock.

    Attributes:
        f0_hz: `(sources, frames)`, 0 for no pitch. Of a chord, it is the strongest note.
        playing: Boolean `(sources, frames)`: seen playing, or without sight, heard.
        boxes: Where each source is. Empty if the streams were found by sound.
        messages: Plain sentences for the user.
        labels: What each source is, if any was seen.
        chords: If there are any: the streams `(streams, frames)`, and whose their notes are.
        polyphonic: Whether more voices are heard than there are sources. If not, the further
            notes are mostly the ring of earlier ones, and are not written down.
    """

    f0_hz: Tensor
    playing: Tensor
    boxes: Sequence[Box] = ()
    messages: list[str] = field(default_factory=list)
    labels: Sequence[str | None] = ()
    chords: tuple[Tensor, NoteGroups] | None = None
    polyphonic: bool = False

    def voices_hz(self) -> Tensor:
        """Every note of each source, `(sources, voices, frames)`."""
        if self.chords is None or not self.polyphonic:
            return self.f0_hz[:, None]
        return self.chords[1].pitches_hz(self.chords[0], STEP)[0]

    def label(self, source: int) -> str | None:
        return self.labels[source] if self.labels else None


class PitchStreams(Method[PitchStreamsSettings]):
    """Follows one pitch per player, or chords if there are more, and separates along harmonics.

    Attributes:
        classifier: Decides who plays; None for the shipped one.
    """

    settings_type = PitchStreamsSettings
    classifier: PlayingClassifier | None = None

    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        scene = self.with_models(scene)
        found = self.transcribe(scene, seed=seed)
        times_s, (f0_hz, groups) = (
            frame_times_s(found.f0_hz.shape[1]),
            found.chords or (found.f0_hz, None),
        )
        stems = harmonic_stems(scene, f0_hz, self.settings.masks, self.device, groups)
        sources = [
            Source(
                stem,
                box=found.boxes[at] if found.boxes else None,
                activity=Series(times_s, found.playing[at].float()),
                pitch=Series(times_s, found.f0_hz[at]),
                track=tracking.players(scene)[at].track if found.labels else None,
                label=found.label(at),
            )
            for at, stem in enumerate(stems)
        ]
        return self._answer(scene, sources, found.messages)

    def transcribe(self, scene: Scene, *, seed: int = 0) -> Transcription:
        """The pitches of each source: by sight if anybody is seen to move, else by sound."""
        scene = self.with_models(scene)
        settings, analysis = (
            self.settings,
            PitchAnalysis(scene.audio, self.settings.pitch, self.device),
        )
        looks = scene.video is not None and settings.use_video
        sees = looks and bool(playing_features(scene, self._places(scene)).any())
        boxes = self.boxes(scene) if sees else list(scene.boxes)
        count = len(boxes) or scene.source_count or analysis.source_count()
        is_told = bool(boxes or scene.source_count)  # else each voice is a source already
        if is_told and analysis.share_beyond(count) > settings.chord_share:
            found = self._chords(scene, analysis, count, seed)
        elif sees:
            playing = self.who_plays(self.margins(scene), analysis)
            found = Transcription(analysis.by_sight(playing, seed=seed).f0_hz, playing)
        else:
            f0_hz = analysis.by_sound(count, seed=seed).f0_hz
            found = Transcription(f0_hz, f0_hz > 0)
        messages = []
        if sees and settings.tracks:
            found = self._named(scene, found)
        elif not sees:
            messages += [
                "Nobody was seen to move, so the pitches were followed by sound alone."
            ] * looks
            messages += [
                "The boxes were taken to run from the highest voice to the lowest."
            ] * bool(boxes)
        return replace(found, boxes=boxes, messages=messages + _remarks(found.f0_hz))

    def boxes(self, scene: Scene) -> list[Box]:
        """Of the players whom this method sees."""
        return cues.players(scene) if self.settings.tracks else cues.gaussian_players(scene)

    def margins(self, scene: Scene) -> Tensor:
        """`(players, frames)`, positive where a player is seen playing, or is out of view."""
        classifier = self.classifier or shipped_classifier(
            averaged=self.settings.playing.average_s > 0
        )
        margins = classifier.margins(playing_features(scene, self._places(scene)))
        steps_s = np.arange(margins.shape[1]) * STEP_S
        for at, player in enumerate(tracking.players(scene) if self.settings.tracks else ()):
            posture = posture_margins(tracking.footage(scene), player, steps_s)
            if self.settings.playing.posture:
                kind = None if self.classifier else sound_class(label(player, None) or "")
                moving = margins[at] + _REAL_MARGIN * bool(kind)
                margins[at] = posture if kind in _BLOWN else np.minimum(moving, posture)
            margins[at, np.isnan(posture)] = 1e-3
        times_s = frame_times_s(frame_count(scene.audio))
        return interpolate(torch.from_numpy(margins), torch.from_numpy(steps_s), times_s)

    def who_plays(self, margins: Tensor, analysis: PitchAnalysis) -> Tensor:
        """Those seen playing, and the likeliest others where more are clearly heard."""
        heard = analysis.heard_voices().clamp_max(self.settings.playing.heard_floor)
        return (margins > 0) | (margins.argsort(0, descending=True).argsort(0) < heard)

    def _places(self, scene: Scene) -> Sequence[Box | Track]:
        if self.settings.tracks:
            return [one.track for one in tracking.players(scene)]
        return cues.gaussian_players(scene)

    def _chords(
        self, scene: Scene, analysis: PitchAnalysis, count: int, seed: int
    ) -> Transcription:
        """More streams than players, whose notes are grouped one by one; the highest first."""
        f0_hz = analysis.by_sound(
            min(_CHORD_STREAMS * count, self.settings.pitch.most_pitches), seed=seed
        ).f0_hz
        groups = NoteGroups.of(
            *stream_sounds(scene, f0_hz, self.settings.masks, self.device), count, seed
        )
        top_hz = groups.pitches_hz(f0_hz, STEP)[1]
        order = (top_hz.sum(1) / (top_hz > 0).sum(1).clamp_min(1)).argsort(
            descending=True, stable=True
        )
        return _reordered(
            Transcription(
                top_hz,
                top_hz > 0,
                chords=(f0_hz, groups),
                polyphonic=analysis.source_count() > count,
            ),
            order.tolist(),
        )

    def _named(self, scene: Scene, found: Transcription) -> Transcription:
        players, (f0_hz, groups) = tracking.players(scene), found.chords or (found.f0_hz, None)
        labels = [label(player, None) for player in players]
        held_hz, _, power = stream_sounds(scene, f0_hz, self.settings.masks, self.device)
        shares = torch.eye(len(power))[..., None] if groups is None else groups.shares
        order = naming(
            scene, players, labels, held_hz, shares * power, _STREAMED_NATS * (groups is None)
        )
        return replace(_reordered(found, order), labels=labels)

    def order_is_unknown(self, scene: Scene) -> bool:
        return not (scene.boxes and self.settings.use_video)

    def state_dict(self) -> dict[str, Tensor]:
        arrays = self.classifier.arrays() if self.classifier else {}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        arrays = {name: tensor.float().numpy() for name, tensor in state.items()}
        self.classifier = PlayingClassifier.from_arrays(arrays) if arrays else None


def harmonic_stems(
    scene: Scene,
    f0_hz: Tensor,
    settings: MaskSettings,
    device: torch.device,
    groups: NoteGroups | None = None,
) -> list[Audio]:
    """The stem of each stream of `(streams, frames)`, or of each group of their notes."""
    stems = Stems(scene, len(f0_hz if groups is None else groups.shares))
    for window, frames, _, masks in (
        stream_masks(scene, f0_hz, settings, device) if len(f0_hz) else ()
    ):
        if groups is not None:
            masks = torch.einsum("gst,sft->gft", groups.shares[..., frames].to(masks), masks)
        stems.add(window, masks, MASK_STFT)
    return stems.audio


def _reordered(found: Transcription, order: Sequence[int]) -> Transcription:
    chords = found.chords and (
        found.chords[0],
        replace(found.chords[1], shares=found.chords[1].shares[order]),
    )
    return replace(found, f0_hz=found.f0_hz[order], playing=found.playing[order], chords=chords)


def _remarks(f0_hz: Tensor) -> list[str]:
    if not f0_hz.any():
        return ["No pitch was heard."]
    silent = (~f0_hz.any(1)).nonzero().flatten().tolist()
    return [f"No pitch was heard from source {index + 1}." for index in silent]


METHOD = PitchStreams
