"""`fusion`, our own method and the default: group by ear, name by eye.

Motion is too weak to place one component of a spectrogram, and strong enough to name a whole
group. So each stretch of sound is cut into a few atoms by ear (`seesep.fusion.hearing`), every set
of atoms is compared with every player's motion (`synchrony`), and one objective deals the atoms out
(`dealing`). docs/methods/fusion.md has the reasons and the limits.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, Annotated

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from seesep.config import Settings, load_config
from seesep.errors import InputError
from seesep.fusion.atoms import ATOMS, Atoms, find_atoms
from seesep.fusion.dealing import DealSettings, Stretch, deal, sounding
from seesep.fusion.hearing import shipped_ear, timbre_vectors, with_pitch
from seesep.fusion.partitions import members
from seesep.fusion.summary import Summary
from seesep.fusion.synchrony import sound_signals, synchrony
from seesep.media import Box
from seesep.methods.base import Method
from seesep.methods.stems import Stems, Window, windows
from seesep.nets.ear import STFT
from seesep.pitch.analysis import PitchAnalysis, PitchSettings
from seesep.pitch.masks import MASK_STFT, MaskSettings
from seesep.pitch.scale import HOP_S
from seesep.progress import track
from seesep.scene import LOW_CONFIDENCE, Scene, Separation, Source
from seesep.vision.cues import players
from seesep.vision.regions import RegionMotion, region_motion

_OVERLAP_S = 1.0
_MOST_UNSEEN = 4  # sources looked for by ear alone, when no count is given


class CueWeights(Settings):
    velocity: NonNegativeFloat
    change: NonNegativeFloat


class FusionSettings(Settings):
    """`configs/method/fusion.yaml` explains each key."""

    stretch_s: Annotated[float, Field(ge=3, le=60)]
    views: Annotated[int, Field(ge=1, le=3)]
    pitch: bool
    cues: CueWeights
    deal: DealSettings


class Fusion(Method[FusionSettings]):
    """Needs no training, boxes or count, and uses whichever it is given."""

    settings_type = FusionSettings

    def is_blind(self, scene: Scene) -> bool:
        return not scene.boxes

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        if (scene.source_count or 0) > ATOMS:
            raise InputError(f"{scene.name}: {self.name} separates at most {ATOMS} sources")
        notes = (
            [f"{self.name} does not use motion files; nnls and soft_coupled do."]
            if scene.motion
            else []
        )
        if scene.audio.rms() == 0 and not scene.source_count:
            return self._answer(scene, [], ["The recording is silent."])
        boxes = players(scene) if scene.video else []
        motion = scene.cue(region_motion, tuple(boxes)) if boxes else []
        if scene.video and not scene.boxes and not any(one.cells.any() for one in motion):
            notes.append("Nothing moves in the picture, so the sound was separated by ear alone.")
            boxes, motion = [], []
        cuts = windows(scene.duration_s, self.settings.stretch_s, _OVERLAP_S)
        with tempfile.TemporaryFile() as masks:  # they would fill the memory on a long recording
            stretches = list(self._listen(scene, cuts, motion, masks, seed))
            if scene.source_count is None:
                kept = sounding(stretches, self.settings.deal, seen=bool(boxes))
                stretches = [replace(one, evidence=one.evidence[kept]) for one in stretches]
                boxes = [boxes[at] for at in kept] if boxes else []
            deals = deal(stretches, self.settings.deal, seen=bool(boxes))
            masks.seek(0)
            sources = self._sources(scene, cuts, deals, masks, boxes)
        separation = self._answer(scene, sources, notes)
        return replace(separation, notes=notes + _doubts(separation.sources))

    def _listen(
        self,
        scene: Scene,
        cuts: Sequence[Window],
        motion: Sequence[RegionMotion],
        store: IO[bytes],
        seed: int,
    ) -> Iterator[Stretch]:
        """Find each stretch's atoms and their evidence, and append their masks to `store`."""
        ear, generator = shipped_ear(self.device), torch.Generator().manual_seed(seed)
        candidates = len(motion) or scene.source_count or _MOST_UNSEEN
        streams_config = load_config("method", "pitch_streams")
        f0_hz = self._pitch_streams(scene, candidates, streams_config["pitch"], seed)
        sets = members(ATOMS).to(self.device)
        cues = torch.tensor(list(self.settings.cues.model_dump().values()))
        for cut in track(cuts, "Listening"):
            power, level = self._power(scene, cut)
            warped = ear.warp(power)
            vectors = timbre_vectors(ear, warped, self.settings.views)
            if f0_hz is not None:
                sound = scene.audio.mono(MASK_STFT.rate_hz, cut.start_s, cut.stop_s).to(self.device)
                magnitude, own = (
                    MASK_STFT(sound / (level or 1)).abs(),
                    f0_hz[:, round(cut.start_s / HOP_S) :],
                )
                vectors = with_pitch(
                    vectors, ear, power, magnitude, own, MaskSettings.parse(streams_config["masks"])
                )
            atoms = find_atoms(vectors, ear.weights(warped), generator)
            masks = atoms.masks(vectors)
            np.save(store, masks.half().cpu().numpy())
            heard = sound_signals(masks * (ear.warp.up.T @ power), sets)
            times_s = cut.start_s + STFT.times_s(power.shape[-1])
            evidence = torch.zeros(candidates, len(sets))
            for at, player in enumerate(motion):
                evidence[at] = cues @ synchrony(heard, player.at(times_s).to(self.device)).cpu()
            yield Stretch(Atoms(atoms.centres.cpu(), atoms.masses.cpu()), evidence, level)

    def _pitch_streams(
        self, scene: Scene, most: int, config: dict[str, object], seed: int
    ) -> Tensor | None:
        """One stream per source, `(streams, frames)` in Hz, if there can be two or more."""
        if not self.settings.pitch or most < 2:
            return None
        # A missed pitch costs a separation more than a false one, so every slot is filled.
        analysis = PitchAnalysis(
            scene.audio, PitchSettings.parse({**config, "polyphony_threshold": 1}), self.device
        )
        count = scene.source_count or min(most, analysis.source_count())
        return analysis.by_ear(count, seed=seed).f0_hz if count > 1 else None

    def _power(self, scene: Scene, cut: Window) -> tuple[Tensor, float]:
        """The `(freq, frames)` power of a stretch brought to an RMS of 1, and its own RMS."""
        sound = scene.audio.mono(STFT.rate_hz, cut.start_s, cut.stop_s)
        level = float(sound.double().square().mean().sqrt())
        return STFT(sound.to(self.device) / (level or 1)).abs().square(), level

    def _sources(
        self,
        scene: Scene,
        cuts: Sequence[Window],
        deals: Sequence[Tensor],
        store: IO[bytes],
        boxes: Sequence[Box],
    ) -> list[Source]:
        ear, count = shipped_ear(self.device), len(deals[0])
        stems, summary = Stems(scene, count), Summary(count, scene.duration_s)
        for cut, shares in track(list(zip(cuts, deals, strict=True)), "Separating"):
            atoms = torch.from_numpy(np.load(store)).to(self.device, torch.float32)
            masks = ear.warp.inverse(
                torch.einsum("sa,aft->sft", shares.to(atoms), atoms / atoms.sum(0))
            )
            stems.add(cut, masks, STFT)
            power, level = self._power(scene, cut)
            summary.add(cut.start_s, masks, power, level)
        return [
            Source(
                audio,
                boxes[at] if boxes else None,
                activity=summary.activity(at),
                confidence=summary.confidence(at),
            )
            for at, audio in enumerate(stems.audio)
        ]


def _doubts(sources: Sequence[Source]) -> list[str]:
    return [
        f"Confidence in source {number} is low: it may hold other sounds, or belong to another player."
        for number, source in enumerate(sources, 1)
        if (source.confidence or 0) < LOW_CONFIDENCE
    ]


METHOD = Fusion
