"""Barzelay and Schechner, "Onsets Coincidence for Cross-Modal Analysis", 2010."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from seesep.media import Audio
from seesep.methods.base import Method
from seesep.methods.onsets import regions
from seesep.methods.onsets.audio import audio_onsets
from seesep.methods.onsets.corners import corner_objects
from seesep.methods.onsets.cues import audio_strength, feature_tracks, magnitudes
from seesep.methods.onsets.harmonics import onset_pitch, track_notes
from seesep.methods.onsets.masks import Partials, binary_masks, soft_masks
from seesep.methods.onsets.objects import SoundingObject, onset_times_s
from seesep.methods.onsets.settings import STFT, OnsetSettings
from seesep.methods.stems import Stems, Window
from seesep.scene import Scene, Separation, Series, Source
from seesep.vision.motion.corners import FeatureTracks
from seesep.vision.tracking.labels import label

SHORTEST_TESTABLE_S = 2.0
_BLOCK_FRAMES = 750


class OnsetCoincidence(Method[OnsetSettings]):
    """Finds the features whose jolts coincide with new sounds, and isolates those sounds.

    docs/methods/onsets.md says how the default departs from the paper, and why.
    """

    settings_type = OnsetSettings

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        """Separate `scene`, which needs a picture."""
        settings, scene = self.settings, self.with_models(scene)
        scene.require_video(f"the method {self.name}")
        if settings.features == "corners":
            tracks = scene.cue(feature_tracks, settings.max_features, settings.refinements)
            return self.separate_tracked(scene, tracks)
        heard = self._audio_onsets(scene)
        matching = regions.RegionMatching(scene, settings, self.device, seed)
        objects = matching.objects(heard) if heard.any() else [None] * len(scene.boxes)
        stems, places = Stems(scene, len(objects)), [at for at, one in enumerate(objects) if one]
        for cut, masks in matching.masks() if places and settings.mask == "components" else ():
            stems.add(cut, masks, regions.STFT, places)
        labels = dict(zip(places, (label(one, None) for one in matching.players), strict=False))
        return self._isolated(scene, objects, heard, matching.moves, stems.audio, labels)

    def separate_tracked(self, scene: Scene, tracks: FeatureTracks) -> Separation:
        """`separate` with corners already tracked, in pixels of the scene's picture."""
        heard = self._audio_onsets(scene)
        objects, moves = corner_objects(scene, tracks, heard, self.settings)
        return self._isolated(scene, objects, heard, moves, None, {}, features=len(tracks))

    def order_is_unknown(self, scene: Scene) -> bool:
        """Only boxes give the sources an order; motion tracks are not used."""
        return not scene.boxes

    def _audio_onsets(self, scene: Scene) -> Tensor:
        refined = self.settings.refinements
        strength = audio_strength(scene.audio, refined=refined).to(self.device)
        return audio_onsets(strength, threshold=self.settings.audio_threshold, refined=refined)

    def _isolated(
        self,
        scene: Scene,
        objects: Sequence[SoundingObject | None],
        heard: Tensor,
        moves: bool,
        stems: Sequence[Audio] | None,
        labels: dict[int, str | None],
        features: int = 0,
    ) -> Separation:
        """The answer, with `stems` if the masks are of components, and else by harmonics."""
        partials, sources = [self._partials(scene.audio, one) for one in objects], []
        if stems is None or self.settings.mask != "components":
            stems = self._stems(scene, partials)
        for at, (found, stem, own) in enumerate(zip(objects, stems, partials, strict=True)):
            box = scene.boxes[at] if scene.boxes else None
            if found is None:
                sources.append(Source(stem, box, confidence=0.0, details={"onsets_s": []}))
                continue
            pitch_hz = own.melody_hz(_frame_count(scene.audio)).cpu()
            times_s = STFT.times_s(len(pitch_hz))
            sources.append(
                Source(
                    stem,
                    box or found.box,
                    activity=Series(times_s, (pitch_hz > 0).float()),
                    pitch=Series(times_s, pitch_hz),
                    confidence=1 - found.p_value,
                    details=found.details(),
                    track=found.track,
                    label=labels.get(at),
                )
            )
        notes = _notes(scene, objects, heard=bool(heard.any()), seen=moves)
        details = {"audio_onsets_s": onset_times_s(heard), "features": features}
        return self._answer(scene, sources, notes, details)

    def _partials(self, audio: Audio, found: SoundingObject | None) -> Partials:
        """The harmonics of every sound that starts at one of an object's onsets."""
        settings, parts = self.settings, []
        onsets_s = torch.tensor(onset_times_s(found.onsets) if found else [], device=self.device)
        frames, total = (onsets_s / STFT.hop_s).round().long().unique(), _frame_count(audio)
        max_frames = min(max(round(settings.max_note_s / STFT.hop_s), 1), total)
        for block in (frames // _BLOCK_FRAMES).unique().tolist():
            starts = frames[frames // _BLOCK_FRAMES == block]
            first, last = int(starts[0]) - 1, int(starts[-1]) + max_frames
            magnitude = magnitudes(audio, first, last, STFT).to(self.device)
            comb: dict[str, Any] = {
                "bin_hz": STFT.bin_hz,
                "harmonics": settings.harmonics,
                "refined": settings.refinements,
            }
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
        binary = partial(binary_masks, split=self.settings.refinements)
        make_masks = soft_masks if self.settings.mask == "soft" else binary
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


def _notes(
    scene: Scene, matches: Sequence[SoundingObject | None], *, heard: bool, seen: bool
) -> list[str]:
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
