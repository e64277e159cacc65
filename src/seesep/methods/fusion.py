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
from seesep.vision.cues import motion_heat, players
from seesep.vision.players import find_players, most_players
from seesep.vision.regions import region_motion

_OVERLAP_S = 1.0
_PLAINLY_HEARD = 0.11  # a source cost that the parts of one sound seldom reach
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
        in_view = _most_in_view(scene)
        if scene.video and not in_view:
            notes.append("Nothing moves in the picture, so the sound was separated by ear alone.")
        cuts = windows(scene.duration_s, self.settings.stretch_s, _OVERLAP_S)
        with tempfile.TemporaryFile() as store:  # masks would fill the memory on a long recording
            stretches = list(
                self._listen(
                    scene, cuts, scene.source_count or in_view or _MOST_UNSEEN, store, seed
                )
            )
            boxes = self._players(scene, stretches) if in_view else []
            if boxes:
                stretches = list(self._look(scene, cuts, stretches, boxes, store))
            if scene.source_count is None:
                kept = sounding(stretches, self.settings.deal, seen=bool(boxes))
                stretches = [replace(one, evidence=one.evidence[kept]) for one in stretches]
                notes += _passed_over(len(boxes), len(kept))
                boxes = [boxes[at] for at in kept] if boxes else []
            deals = deal(stretches, self.settings.deal, seen=bool(boxes))
            sources = self._sources(scene, cuts, stretches, deals, store, boxes)
        separation = self._answer(scene, sources, notes)
        return replace(separation, notes=notes + _doubts(separation.sources))

    def _listen(
        self, scene: Scene, cuts: Sequence[Window], most: int, store: IO[bytes], seed: int
    ) -> Iterator[Stretch]:
        """Each stretch's atoms, with no evidence yet for `most` owners. Masks go to `store`."""
        ear, generator = shipped_ear(self.device), torch.Generator().manual_seed(seed)
        streams_config = load_config("method", "pitch_streams")
        combs = MaskSettings.parse(streams_config["masks"])
        f0_hz = self._pitch_streams(scene, most, streams_config["pitch"], seed)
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
                vectors = with_pitch(vectors, ear, power, magnitude, own, combs)
            atoms = find_atoms(vectors, ear.weights(warped), generator)
            np.save(store, atoms.masks(vectors).half().cpu().numpy())
            yield Stretch(
                Atoms(atoms.centres.cpu(), atoms.masses.cpu()), torch.zeros(most, 1 << ATOMS), level
            )

    def _players(self, scene: Scene, stretches: Sequence[Stretch]) -> list[Box]:
        """Those who stand out by their motion, and doubtful ones too if more are plainly heard."""
        boxes = players(scene)
        if scene.source_count is None and len(boxes) < len(stretches[0].evidence):
            plainly = self.settings.deal.model_copy(update={"source_cost": _PLAINLY_HEARD})
            if (heard := len(sounding(stretches, plainly, seen=False))) > len(boxes):
                return find_players(motion_heat(scene), scene.require_video(self.name).size, heard)
        return boxes

    def _look(
        self,
        scene: Scene,
        cuts: Sequence[Window],
        stretches: Sequence[Stretch],
        boxes: Sequence[Box],
        store: IO[bytes],
    ) -> Iterator[Stretch]:
        """The stretches with the evidence of each box."""
        motion, warp = scene.cue(region_motion, tuple(boxes)), shipped_ear(self.device).warp
        sets = members(ATOMS).to(self.device)
        cues = torch.tensor([self.settings.cues.velocity, self.settings.cues.change])
        store.seek(0)
        for cut, stretch in track(
            list(zip(cuts, stretches, strict=True)), "Matching sound to motion"
        ):
            power, _ = self._power(scene, cut)
            heard = sound_signals(self._next_masks(store) * (warp.up.T @ power), sets)
            times_s = cut.start_s + STFT.times_s(power.shape[-1])
            each = [synchrony(heard, one.at(times_s).to(self.device)).cpu() for one in motion]
            yield replace(stretch, evidence=cues @ torch.stack(each))

    def _next_masks(self, store: IO[bytes]) -> Tensor:
        masks = torch.from_numpy(np.load(store)).to(self.device, torch.float32)
        return masks / masks.sum(0)  # half precision does not quite sum to one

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
        stretches: Sequence[Stretch],
        deals: Sequence[Tensor],
        store: IO[bytes],
        boxes: Sequence[Box],
    ) -> list[Source]:
        ear, count = shipped_ear(self.device), len(deals[0])
        stems, summary = Stems(scene, count), Summary(count, scene.duration_s)
        store.seek(0)
        for cut, stretch, shares in track(
            list(zip(cuts, stretches, deals, strict=True)), "Separating"
        ):
            atoms = self._next_masks(store)
            masks = ear.warp.inverse(torch.einsum("sa,aft->sft", shares.to(atoms), atoms))
            stems.add(cut, masks, STFT)
            power, level = self._power(scene, cut)
            summary.add(
                cut.start_s, masks, power.cpu().double() * level**2, stretch.atoms.scatter(shares)
            )
        return [
            Source(
                audio,
                boxes[at] if boxes else None,
                activity=summary.activity(at),
                confidence=summary.confidence(at),
            )
            for at, audio in enumerate(stems.audio)
        ]


def _most_in_view(scene: Scene) -> int:
    """How many players the picture may hold; 0 if there is none, or nothing moves in it."""
    if scene.video is None or scene.boxes:
        return len(scene.boxes)
    return most_players(motion_heat(scene))


def _passed_over(moving: int, sounding: int) -> list[str]:
    """A player whose sound the ear cannot tell from another's looks just like a bystander."""
    if moving <= sounding:
        return []
    return [
        f"{moving} things move in the picture, and {sounding} got a sound. "
        f"If all of them play, give --sources {moving}."
    ]


def _doubts(sources: Sequence[Source]) -> list[str]:
    return [
        f"Confidence in source {number} is low: "
        "it may hold other sounds, or belong to another player."
        for number, source in enumerate(sources, 1)
        if (source.confidence or 0) < LOW_CONFIDENCE
    ]


METHOD = Fusion
