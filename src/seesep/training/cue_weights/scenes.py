"""Scenes whose answer is known, as fusion observes them."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from seesep.datasets import load_dataset
from seesep.datasets.base import Example, Split
from seesep.datasets.common.solos import SOLO_RMS
from seesep.media import Audio, Box, read_audio
from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.cues import ACCOMPANIMENTS, Cast
from seesep.methods.fusion.embeddings import shipped_network
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.methods.fusion.network.embedding import bin_weights
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.observation import observe
from seesep.methods.fusion.settings import default_settings
from seesep.methods.stems import windows
from seesep.scene import Scene
from seesep.sound_classes import sound_class
from seesep.vision.tracking import footage
from seesep.vision.tracking.player import Player

T = TypeVar("T")

# How often each kind of scene is drawn. These shares are the priors that the weights learn.
_PANELS = {1: 0.2, 2: 0.6, 3: 0.2}
_KINDS = {
    "instruments": 0.3,
    "talkers": 0.2,
    "instruments others talkers": 0.35,
    "instruments others": 0.15,
}
_FILMINGS = {"plain": 0.5, "cuts": 0.15, "handheld": 0.15, "hall": 0.15, "stage_light": 0.05}
_MISSING_MODELS = {"": 0.45, "faces": 0.4, "faces detector classifier": 0.15}
_NOISES = {(1, 0): 0.3, (3, 0): 0.35, (2, 8): 0.35}  # how many everyday sounds, and voices
_NOISE_GAINS = (0.4, 1.0)
_EVERY_UNSEEN = 2  # scenes may have a further clip that is only heard
_IN_TURNS = 0.4  # of the scenes of talkers
_SCENE_S, _GAIN_DB = 6.0, 3.0


@dataclass(frozen=True)
class Case:
    """One segment with its answer.

    Attributes:
        kind: What is heard, such as `all`, `bystander` or `singer`.
        truth: The share of each cluster that each owner really makes, `(owners, clusters)`.
        panels: 1 for the player who stands for each clip of the picture, `(players,)`.
    """

    kind: str
    segment: Segment
    seen: SegmentEvidence
    cast: Cast
    truth: Tensor
    panels: Tensor


@dataclass(frozen=True)
class _Sound:
    samples: Tensor
    panel: int | None
    is_voice: bool


def cases_of_scene(
    number: int, split: Split, clips: dict[str, object], sounds: Path, faces: str
) -> list[Case]:
    """One picture, heard in several ways.

    Args:
        number: Seeds all that is drawn.
        split: Of the clips.
        clips: Settings of `data=scenes`.
        sounds: Holds `.opus` files under folders named `everyday`, `speech` and `singing`.
        faces: The face model.
    """
    rng = np.random.default_rng([number, split == "test"])
    panels, kinds = _drawn(_PANELS, rng), _drawn(_KINDS, rng)
    filming, missing = _drawn(_FILMINGS, rng), _drawn(_MISSING_MODELS, rng)
    if kinds == "talkers" and rng.random() < _IN_TURNS:
        filming = "turns"
    choices = {
        "kinds": kinds.split(),
        "filming": filming,
        "rate_hz": STFT.rate_hz,
        "mixture_s": _SCENE_S,
    }
    dataset = load_dataset("scenes", clips | choices)
    example = dataset.load(dataset.mixtures(split, panels, 1, number)[0])
    scene = replace(example.scene, models={"faces": faces} | dict.fromkeys(missing.split(), "none"))
    unseen = None
    if number % _EVERY_UNSEEN == 0 and panels < 3:
        unseen = dataset.load(dataset.mixtures(split, 1, 1, number + 1)[0])
    heard = _ways_to_hear(example, unseen, sorted(sounds.rglob("*.opus")), rng)
    cases = (_case(kind, scene, example, own, rng) for kind, own in heard)
    return [case for case in cases if case]


def _drawn(shares: Mapping[T, float], rng: np.random.Generator) -> T:
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def _ways_to_hear(
    example: Example, unseen: Example | None, files: Sequence[Path], rng: np.random.Generator
) -> Iterator[tuple[str, list[_Sound]]]:
    labels = [player.label or "" for player in example.players]
    own = [
        _Sound(stem, panel, sound_class(labels[panel]) == "voice")
        for panel, stem in enumerate(example.stems)
    ]
    length, chosen = example.stems.shape[1], int(rng.integers(len(own)))
    yield "all", own
    if len(own) > 1 and rng.random() < 0.25:
        yield "bystander", own[:chosen] + own[chosen + 1 :]
    if len(own) > 1 and rng.random() < 0.3:
        yield "stereo", own
    if len(own) < 3 and rng.random() < 0.6:
        noise = rng.uniform(*_NOISE_GAINS) * _noise(files, length, rng)
        yield "off_screen", [*own, _Sound(noise, None, False)]
    if len(own) < 3 and sound_class(labels[chosen]) in ACCOMPANIMENTS:
        songs = [file for file in files if file.parent.name == "singing"]
        yield "singer", [*own, _Sound(_excerpt(songs, length, rng), chosen, True)]
    if unseen and unseen.stems.shape[1] >= length and unseen.players[0].label not in labels:
        yield "unseen_player", [*own, _Sound(unseen.stems[0, :length], None, False)]


def _noise(files: Sequence[Path], length: int, rng: np.random.Generator) -> Tensor:
    """One everyday sound, a street or a kitchen of several, or a crowd that talks among them."""
    things = [file for file in files if "everyday" in file.parts]
    voices = [file for file in files if "speech" in file.parts]
    thing_count, voice_count = _drawn(_NOISES, rng)
    groups = [things] * thing_count + [voices] * voice_count
    noise = torch.stack([_excerpt(group, length, rng) for group in groups]).sum(0)
    return SOLO_RMS * noise / noise.std()


def _excerpt(files: Sequence[Path], length: int, rng: np.random.Generator) -> Tensor:
    sound = read_audio(files[int(rng.integers(len(files)))]).mono(STFT.rate_hz)
    sound = sound[(torch.arange(length) + int(rng.integers(len(sound)))) % len(sound)]
    return SOLO_RMS * sound / (sound.std() + 1e-9)


def _case(
    kind: str, scene: Scene, example: Example, sounds: Sequence[_Sound], rng: np.random.Generator
) -> Case | None:
    boxes = [player.box for player in example.players if player.box]
    gains = torch.tensor(10 ** (rng.uniform(-_GAIN_DB, _GAIN_DB, (len(sounds), 1)) / 20)).float()
    stems = gains * torch.stack([sound.samples for sound in sounds])
    mixture = stems.sum(0)
    if kind == "stereo":
        # Microphones seldom stand as the camera does.
        places = np.linspace(-1, 1, len(sounds)) * rng.uniform(0, 0.5) + rng.normal(
            0, 0.15, len(sounds)
        )
        mixture = torch.tensor(np.stack([1 - places, 1 + places])).float() @ stems
    # A shallow copy shares what was found in the picture, which takes the most time.
    scene, network = copy(scene), shipped_network(torch.device("cpu"))
    object.__setattr__(scene, "audio", Audio.from_tensor(mixture, STFT.rate_hz))
    observed = observe(
        scene, windows(scene.duration_s, np.inf, 0.0), default_settings(), network, 0
    )
    if not observed.players:
        return None
    powers = network.warp(STFT(stems).abs().square())
    held = next(iter(observed.masks)).square() * bin_weights(network.warp, powers.sum(0))
    shares = torch.einsum("crt,srt->sc", held, powers / (powers.sum(0) + 1e-20))
    players = [_player_of(box, observed.players, scene.duration_s / 4) for box in boxes]
    truth = torch.zeros(2 * len(observed.players) + 1, len(held))
    for sound, share in zip(sounds, shares / (shares.sum(0) + 1e-20), strict=True):
        player = None if sound.panel is None else players[sound.panel]
        truth[-1 if player is None else 2 * player + (not sound.is_voice)] += share
    panels = torch.tensor([float(index in players) for index in range(len(observed.players))])
    cast, seen = Cast.of(observed.players, footage(scene)), observed.matches[0]
    if kind == "singer":  # the song is dubbed, so these lips must teach nothing about real ones
        others = 1 - truth[:-1:2].any(1).float() * truth[1::2].any(1)
        seen = replace(seen, lips=others[:, None] * seen.lips)
    return Case(kind, observed.segments[0], seen, cast, truth, panels)


def _player_of(panel: Box, players: Sequence[Player], time_s: float) -> int | None:
    """A clip's sound is taken to come from the most salient one in it. They come in that order."""
    boxes = enumerate(player.track.at(time_s) for player in players)
    return next((index for index, box in boxes if box and panel.contains(*box.centre)), None)
