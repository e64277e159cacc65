"""A bank of clips of single sounds, made once and kept in the cache of the data set.

Clips come in groups of three that share a room. The players of a band also share a key and a beat.
"""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seesep.datasets.base import SPLITS, Split
from seesep.datasets.common.cache import fingerprint, writing_cache
from seesep.datasets.common.decoded import DecodedSolos
from seesep.datasets.common.solos import SoloDataset
from seesep.datasets.sounds import Sounds
from seesep.datasets.synthesis.sounds import effects
from seesep.datasets.synthesis.sounds.acoustics import recorded, room_response
from seesep.datasets.synthesis.sounds.effects import RATE_HZ, Rng
from seesep.datasets.synthesis.sounds.sampler import Sampler
from seesep.datasets.synthesis.sounds.songs import Song, random_song
from seesep.datasets.synthesis.sounds.soundfont_parts import soundfont_players
from seesep.datasets.synthesis.sounds.speech import speaker
from seesep.errors import InputError
from seesep.methods.fusion.settings import BankSettings
from seesep.runtime.atomic import atomic_path
from seesep.runtime.progress import track
from seesep.sound_classes import SOUND_CLASSES, sound_class
from seesep.training.recipes.fusion.recordings import Recordings, read_sounds

FORMAT = 1  # raise it whenever the same settings would give other clips
SAMPLES, GROUP = 7 * RATE_HZ, 3
UNKNOWN, SILENT = -1, -2  # in place of the number of a class
_EFFECTS = {  # the class of each, and how often it is drawn
    effects.impacts: ("other", 0.45),
    effects.calls: ("animal", 0.15),
    effects.singer: (None, 0.2),
    effects.engine: ("other", 0.1),
    effects.texture: ("background", 0.1),
}
_RENDERED = {"band": 0.7, "effects": 0.3, "speech": 0.25}
_DRUMMER_SHARE, _SAMPLED_SHARE = 0.17, 0.45  # of the players in bands
_CONVERSATION_SHARE = 0.5  # of the groups that begin with a voice: the others are voices too
_ROOM_SHARE = {"recorded": 0.55, "rendered": 0.88}  # a recording has a room of its own

Clip = tuple[np.ndarray, str | None]


@dataclass(frozen=True)
class Bank:
    """The files of a bank. They are mapped, so that processes share them."""

    folder: Path

    def sounds(self) -> np.ndarray:
        """At an RMS of 1, float16 `(groups, 3, samples)`."""
        return np.load(self.folder / "sounds.npy", mmap_mode="r")

    def classes(self) -> np.ndarray:
        """Places in `SOUND_CLASSES`, or `UNKNOWN` or `SILENT`, `(groups, 3)`."""
        return np.load(self.folder / "classes.npy")


class _Material(NamedTuple):
    recordings: Recordings
    samplers: list[Sampler]
    rooms: list[np.ndarray]


def prepare_bank(dataset: SoloDataset, split: Split, settings: BankSettings) -> Bank:
    """The bank of a split. It is made unless the cache has one of the same files and settings."""
    solos = dataset.solos(split) if settings.rendered_share < 1 else []
    notes, rooms = (dataset.notes(), dataset.rooms()) if isinstance(dataset, Sounds) else ({}, [])
    extras = [*(path for paths in notes.values() for path in paths), *rooms, *settings.soundfonts]
    described = [
        [FORMAT, split, settings.model_dump(mode="json", exclude={"soundfonts"})],
        [(solo.id, solo.label, solo.span, fingerprint(solo.path)) for solo in solos],
        [(path.name, fingerprint(path)) for path in extras],
    ]
    digest = hashlib.sha256(json.dumps(described).encode()).hexdigest()[:16]
    bank = Bank(dataset.cache_root / f"v{FORMAT}-bank-{digest}")
    if (bank.folder / "classes.npy").exists():  # a finished cache may be read-only
        return bank
    with writing_cache(bank.folder):
        if not (bank.folder / "classes.npy").exists():
            decode = DecodedSolos(dataset.cache_root, RATE_HZ, needs_picture=False)
            recordings = Recordings(solos, [dataset.video_key(solo) for solo in solos], decode)
            if not recordings and settings.rendered_share < 1:
                raise InputError(f"{dataset.settings.root}: has no usable sound in {split}")
            samplers = [
                Sampler(name, found)
                for name, paths in track(notes.items(), "Reading notes")
                if (found := list(read_sounds(paths)))
            ]
            material = _Material(recordings, samplers, [one for _, one in read_sounds(rooms)])
            _write(bank, material, settings, np.random.default_rng([FORMAT, SPLITS.index(split)]))
    return bank


def _write(bank: Bank, material: _Material, settings: BankSettings, rng: Rng) -> None:
    kinds = _kinds(material, settings, rng)
    bands = _bands(kinds.count("band"), material.samplers, settings.soundfonts, rng)
    classes = np.full((len(kinds), GROUP), SILENT)
    header = {"descr": "<f2", "fortran_order": False, "shape": (len(kinds), GROUP, SAMPLES)}
    with atomic_path(bank.folder / "sounds.npy") as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for group, kind in enumerate(track(kinds, "Making the bank of sounds")):
            indoors = rng.random() < _ROOM_SHARE["recorded" if kind == "recorded" else "rendered"]
            response = room_response(material.rooms, rng) if indoors else None
            clips = next(bands) if kind == "band" else _group(kind, material, rng)
            for place, (sound, name) in enumerate(clips):
                if sound.std() > 1e-6:  # a soundfont may have nothing on a key
                    sound = recorded(sound, response, rng)
                    classes[group, place] = SOUND_CLASSES.index(name) if name else UNKNOWN
                file.write(sound.astype("<f2").tobytes())
    with atomic_path(bank.folder / "classes.npy") as partial:
        np.save(partial, classes)


def _kinds(material: _Material, settings: BankSettings, rng: Rng) -> list[str]:
    possible = {
        "band": bool(material.samplers or settings.soundfonts),
        "effects": True,
        "speech": settings.synthetic_speech,
    }
    odds = np.array([_RENDERED[kind] * possible[kind] for kind in _RENDERED])
    odds = np.append(odds / odds.sum() * settings.rendered_share, 1 - settings.rendered_share)
    ranks = (np.arange(groups := math.ceil(settings.clips / GROUP)) + 0.5) / groups
    names = [*_RENDERED, "recorded"]
    return [names[at] for at in rng.permutation(np.searchsorted(odds.cumsum(), ranks))]


def _group(kind: str, material: _Material, rng: Rng) -> list[Clip]:
    if kind == "speech":
        return [(speaker(SAMPLES, rng), "voice") for _ in range(GROUP)]
    if kind == "effects":
        makers, odds = list(_EFFECTS), [share for _, share in _EFFECTS.values()]
        chosen = [makers[at] for at in rng.choice(len(odds), GROUP, p=odds)]
        return [(make(SAMPLES, rng), _EFFECTS[make][0]) for make in chosen]
    recordings = material.recordings
    labels = [recordings.draw_label(rng) for _ in range(GROUP)]
    if sound_class(labels[0]) == "voice" and rng.random() < _CONVERSATION_SHARE:
        labels = labels[:1] * GROUP
    return [
        (recordings.clip(label, source, SAMPLES, rng), sound_class(label))
        for label, source in zip(labels, recordings.draw_sources(labels, rng), strict=True)
    ]


def _bands(
    count: int, samplers: Sequence[Sampler], soundfonts: Sequence[Path], rng: Rng
) -> Iterator[list[Clip]]:
    """Each player has recorded notes, or else a soundfont, which plays all its parts in one go."""
    lineups = list[list[tuple[str, Song, Sampler | None]]]()
    for _ in range(count):
        song, lineup = random_song(rng), []
        for drummer in rng.random(GROUP) < _DRUMMER_SHARE:
            fitting = [one for one in samplers if one.is_drum == drummer]
            sampled = not soundfonts or (fitting and rng.random() < _SAMPLED_SHARE)
            choice = fitting or samplers
            sampler = choice[int(rng.integers(len(choice)))] if sampled else None
            lineup.append(("percussion" if drummer else "melody", song, sampler))
        lineups.append(lineup)
    parts = [(kind, song) for lineup in lineups for kind, song, own in lineup if own is None]
    played = _played(parts, soundfonts, rng)
    for lineup in lineups:
        yield [
            (own.play(song, SAMPLES, rng), own.sound_class) if own else next(played)
            for _, song, own in lineup
        ]


def _played(
    parts: Sequence[tuple[str, Song]], soundfonts: Sequence[Path], rng: Rng
) -> Iterator[Clip]:
    each = math.ceil(len(parts) / len(soundfonts))
    for soundfont, first in zip(soundfonts, range(0, len(parts), each), strict=False):
        yield from soundfont_players(soundfont, parts[first : first + each], SAMPLES, rng)
