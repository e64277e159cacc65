"""Barzelay and Schechner, "Onsets Coincidence for Cross-Modal Analysis", 2010."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import torch
from pydantic import Field, PositiveFloat, model_validator
from torch import Tensor

from seesep.config import Settings
from seesep.dsp import Stft
from seesep.media import Audio, Box
from seesep.media.limits import MAX_SOURCES
from seesep.methods.base import Method
from seesep.methods.stems import Stems, Window
from seesep.onsets import CLOCK_HZ
from seesep.onsets.audio import audio_onsets
from seesep.onsets.cues import audio_strength, feature_tracks, magnitudes, path_batches
from seesep.onsets.harmonics import onset_pitch, track_notes
from seesep.onsets.masks import Partials, binary_masks, soft_masks
from seesep.onsets.matching import Match, match_objects
from seesep.onsets.visual import smooth_paths, visual_onsets
from seesep.scene import Scene, Separation, Series, Source
from seesep.vision.features import FeatureTracks

STFT = Stft(16_000, 1280, 640, "hamming", 2560)  # Appendix B, padded to read between its bins
NEIGHBOUR_SHARE = 0.25  # of the picture's short side: features this close are on one object
BOX_MARGIN_SHARE = 0.05
SHORTEST_TESTABLE_S = 2.0
_BLOCK_FRAMES = 750

Seconds = Annotated[float, Field(ge=0, le=2)]


class OnsetSettings(Settings):
    """The keys of `configs/method/onsets.yaml`, which explains each."""

    max_features: Annotated[int, Field(ge=1, le=5000)]
    median_s: Seconds
    smooth_s: Seconds
    merge_s: Seconds
    prune_s: Seconds
    max_shift_s: Seconds
    audio_threshold: Annotated[float, Field(ge=0)]
    tolerance_s: Seconds
    significance: Annotated[float, Field(gt=0, le=1)]
    pitch_range_hz: tuple[float, float]
    harmonics: Annotated[int, Field(ge=1, le=100)]
    min_harmonics: Annotated[int, Field(ge=1)]
    interference_ratio: Annotated[float, Field(gt=1)]
    fade_ratio: Annotated[float, Field(ge=0, lt=1)]
    max_note_s: Annotated[PositiveFloat, Field(le=60)]
    mask: Literal["binary", "soft"]

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if not 20 <= self.pitch_range_hz[0] < self.pitch_range_hz[1] <= STFT.rate_hz / 2:
            raise ValueError("pitch_range_hz must rise, from 20 or more to 8000 or less")
        if self.min_harmonics > self.harmonics:
            raise ValueError("min_harmonics cannot exceed harmonics")
        return self


class OnsetCoincidence(Method[OnsetSettings]):
    """Finds the features whose jolts coincide with new sounds, and isolates those sounds.

    Departures from the paper, whose authors tuned it for each video:

    - Onsets are timed to 10 ms, with differences still 40 ms wide, and a feature must beat
      circular shifts of the sound: in dense sound every feature passes Eq. 18 (section VII).
    - That test rewards a steady lag, so the trajectories are smoothed less, the acceleration is
      blurred, and onsets stay on their peaks. They are pruned at 0.2 s to keep short notes.
    - A visual onset claims one audio onset, at its feature's lag, and not all within the tolerance,
      which would take the other players' notes.
    - The features near a chosen one, or moving with it, cannot be a second object.
    - Lost features are replaced, so that a clip may be of any length.
    - Eq. 30 has a floor in its divisor, and sources that meet in a bin split it.

    `seesep.onsets.harmonics` names the departures in pitch detection and tracking.
    """

    settings_type = OnsetSettings

    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        """Separate `scene`, which needs a picture. Nothing here is random."""
        return self.separate_tracked(scene, scene.cue(feature_tracks, self.settings.max_features))

    def separate_tracked(self, scene: Scene, tracks: FeatureTracks) -> Separation:
        """`separate` with the features already tracked, in pixels of the scene's picture."""
        size = scene.require_video(f"the method {self.name}").size
        strength = audio_strength(scene.audio).to(self.device)
        heard = audio_onsets(strength, threshold=self.settings.audio_threshold)
        seen = self._visual_onsets(tracks, size, len(heard))
        places = tracks.places()
        matches = self._match(scene, seen, heard, places, size)
        partials = [self._partials(scene.audio, match) for match in matches]
        stems = self._stems(scene, partials)
        sources = []
        for index, match in enumerate(matches):
            box = scene.boxes[index] if scene.boxes else None
            if match is None:
                sources.append(Source(stems[index], box, confidence=0.0, details={"onsets_s": []}))
                continue
            pitch_hz = partials[index].melody_hz(_frame_count(scene.audio)).cpu()
            times_s = STFT.times_s(len(pitch_hz))
            sources.append(
                Source(
                    stems[index],
                    box or _box(match, places, size),
                    activity=Series(times_s, (pitch_hz > 0).float()),
                    pitch=Series(times_s, pitch_hz),
                    confidence=1 - match.p_value,
                    details=_details(match, seen[match.feature], tracks),
                )
            )
        notes = _notes(scene, matches, heard=bool(heard.any()), seen=bool(seen.any()))
        details = {"audio_onsets_s": _times_s(heard), "features": len(tracks)}
        return self._answer(scene, sources, notes, details)

    def order_is_unknown(self, scene: Scene) -> bool:
        """Only boxes give the sources an order; motion tracks are not used."""
        return not scene.boxes

    def _visual_onsets(self, tracks: FeatureTracks, size: tuple[int, int], steps: int) -> Tensor:
        settings = self.settings
        timing = settings.model_dump(include={"merge_s", "prune_s", "max_shift_s"})
        onsets = [torch.zeros(0, steps, dtype=torch.bool, device=self.device)]
        for paths in path_batches(tracks, size, steps):
            smooth = smooth_paths(
                paths.to(self.device), median_s=settings.median_s, sigma_s=settings.smooth_s
            )
            onsets.append(visual_onsets(smooth, **timing))
        return torch.cat(onsets)

    def _match(
        self, scene: Scene, seen: Tensor, heard: Tensor, places: np.ndarray, size: tuple[int, int]
    ) -> list[Match | None]:
        """The objects; with boxes, one entry for each box, None where it has no object."""
        inside = [[box.contains(x, y) for x, y in places] for box in scene.boxes]
        points = torch.from_numpy(places).to(self.device)
        matches = match_objects(
            seen,
            heard,
            tolerance_s=self.settings.tolerance_s,
            significance=self.settings.significance,
            limit=scene.source_count or MAX_SOURCES,
            insist=scene.source_count is not None,
            regions=torch.tensor(inside, dtype=torch.bool, device=self.device) if inside else None,
            neighbours=torch.cdist(points, points) < NEIGHBOUR_SHARE * min(size),
        )
        if not scene.boxes:
            matches.sort(key=lambda match: _box(match, places, size).centre)
            return [*matches]
        by_box = {match.region: match for match in matches}
        return [by_box.get(index) for index in range(len(scene.boxes))]

    def _partials(self, audio: Audio, match: Match | None) -> Partials:
        """The harmonics of every sound that starts at one of an object's onsets."""
        settings, parts = self.settings, []
        onsets_s = torch.tensor([] if match is None else _times_s(match.onsets), device=self.device)
        frames, total = (onsets_s / STFT.hop_s).round().long().unique(), _frame_count(audio)
        max_frames = min(max(round(settings.max_note_s / STFT.hop_s), 1), total)
        for block in (frames // _BLOCK_FRAMES).unique().tolist():
            starts = frames[frames // _BLOCK_FRAMES == block]
            first, last = int(starts[0]) - 1, int(starts[-1]) + max_frames
            magnitude = magnitudes(audio, first, last, STFT).to(self.device)
            comb: dict[str, Any] = {"bin_hz": STFT.bin_hz, "harmonics": settings.harmonics}
            ends = settings.model_dump(
                include={"min_harmonics", "interference_ratio", "fade_ratio"}
            )
            local = starts - first
            pitch_hz = onset_pitch(magnitude, local, range_hz=settings.pitch_range_hz, **comb)
            notes = track_notes(magnitude, local, pitch_hz, max_frames=max_frames, **comb, **ends)
            parts.append(Partials.of(notes, starts))
        return Partials(*(field.to(self.device) for field in Partials.joined(parts)))

    def _stems(self, scene: Scene, sources: Sequence[Partials]) -> list[Audio]:
        """Mask the scene in blocks that begin on a frame, and cross-fade over four frames."""
        stems, total = Stems(scene, len(sources)), _frame_count(scene.audio)
        make_masks = binary_masks if self.settings.mask == "binary" else soft_masks
        overlap = 4
        for first in range(0, max(total - 2 * overlap, 1) if sources else 0, _BLOCK_FRAMES):
            final = first + _BLOCK_FRAMES >= total - 2 * overlap
            last = total if final else first + _BLOCK_FRAMES + overlap
            window = Window(
                first * STFT.hop_s,
                scene.duration_s if final else last * STFT.hop_s,
                overlap * STFT.hop_s if first else 0.0,
                0.0 if final else overlap * STFT.hop_s,
            )
            magnitude = magnitudes(scene.audio, first, last + 1, STFT).to(self.device)
            own = [partials.between(first, last + 1) for partials in sources]
            stems.add(window, make_masks(own, magnitude, bin_hz=STFT.bin_hz), STFT)
        return stems.audio


def _frame_count(audio: Audio) -> int:
    return int(audio.duration_s / STFT.hop_s) + 1


def _times_s(onsets: Tensor) -> list[float]:
    return [step / CLOCK_HZ for step in onsets.nonzero()[:, 0].tolist()]


def _box(match: Match, places: np.ndarray, size: tuple[int, int]) -> Box:
    """Around the feature and those of its companions that are near it."""
    near = np.hypot(*(places - places[match.feature]).T) < NEIGHBOUR_SHARE * min(size)
    points, margin = places[near & match.companions.cpu().numpy()], BOX_MARGIN_SHARE * min(size)
    return Box.from_edges(*(points.min(0) - margin), *(points.max(0) + margin)).clipped(size)


def _details(match: Match, seen: Tensor, tracks: FeatureTracks) -> dict[str, Any]:
    x, y = tracks.positions[match.feature].astype(float).round(1).tolist()
    return {
        "onsets_s": _times_s(match.onsets),
        "visual_onsets_s": _times_s(seen),
        "lag_s": match.lag_steps / CLOCK_HZ,
        "likelihood": match.likelihood,
        "sigmas_above_chance": round(match.sigmas, 2),
        "p_value": round(match.p_value, 5),
        "accepted": match.accepted,
        "track": {"times_s": tracks.times_s.round(3).tolist(), "x": x, "y": y},
    }


def _notes(scene: Scene, matches: Sequence[Match | None], *, heard: bool, seen: bool) -> list[str]:
    if not any(matches):
        if not heard:
            cause = "no sound begins in this clip"
        elif not seen:
            cause = "nothing in the picture moves sharply"
        elif scene.boxes:
            cause = "nothing inside the boxes moves sharply"
        elif scene.duration_s < SHORTEST_TESTABLE_S:
            cause = "the clip is too short to tell a coincidence from chance"
        else:
            cause = "no motion coincides with the sound more than chance allows"
        return [f"No sounding object was found: {cause}. All of the sound is in rest.wav."]
    notes = []
    for number, match in enumerate(matches, 1):
        if match is None:
            notes.append(f"Source {number} is silent: no motion in its box has a sound to match.")
        elif not match.accepted:
            notes.append(f"Source {number} is a guess: its motion matches the sound only weakly.")
    if len(matches) < (scene.source_count or 0):
        notes.append(f"Only {len(matches)} of the {scene.source_count} sources could be found.")
    return notes


METHOD = OnsetCoincidence
