"""Data sets of pieces with one stem per player, whose mixtures are their sub-ensembles."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from pathlib import Path
from typing import ClassVar, Literal, TypeVar

import numpy as np
import torch
from pydantic import ConfigDict, NonNegativeFloat, PositiveFloat, PositiveInt

from seesep.config import Settings
from seesep.datasets.base import Dataset, Example, Mixture, Origin, Part, Solo, Split, Truth
from seesep.datasets.synthesis.note import Note
from seesep.datasets.synthesis.stage.miming import Manner, mime
from seesep.errors import ConfigError, InputError
from seesep.media import Audio, Box, Recording, Video, read_audio
from seesep.media.text import is_clutter
from seesep.scene import Scene, Series

_EQUAL_RMS = 0.05
_SHORTEST_S = 0.5


class EnsembleSettings(Settings):
    """Which mixtures to make, and what picture they get.

    Attributes:
        root: The folder of the data set, or one above it.
        rate_hz: The rate at which mixtures are made and scored.
        pieces: The pieces in use, by name or number; None is all that are there.
        train_pieces: Those of them that are for training. The test split has the others.
        val_pieces: Those of them that are for validation.
        instruments: Use only pieces whose players all play one of these; None is any.
        combine: Mix players `within_piece`, or the `same_instrument` from different pieces.
        start_s: Where each mixture begins in its stems.
        duration_s: Its length, where the stems allow; None is to the end of the shortest.
        equal_loudness: Whether to level the stems rather than keep them as recorded.
        picture: The `real` video, `rendered` performers who play the real stems, or `none`.
        performers: What rendered performers play: a `bowed` instrument, or a `matching` one.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    root: Path
    rate_hz: PositiveInt
    pieces: tuple[str, ...] | None
    train_pieces: tuple[str, ...]
    val_pieces: tuple[str, ...]
    instruments: tuple[str, ...] | None
    combine: Literal["within_piece", "same_instrument"]
    start_s: NonNegativeFloat
    duration_s: PositiveFloat | None
    equal_loudness: bool
    picture: Literal["real", "rendered", "none"]
    performers: Manner


S = TypeVar("S", bound=EnsembleSettings)


@dataclass(frozen=True)
class Stem:
    """One player's recording of one piece.

    Attributes:
        piece: The piece's name.
        seat: The player's place in the piece, from the first part to the last.
        player: Their name, unique within the piece.
        label: The instrument.
        path: The sound file.
    """

    piece: str
    seat: int
    player: str
    label: str
    path: Path

    @property
    def id(self) -> str:
        return f"{self.piece}/{self.player}"


def pitch_truth(
    label: str, times_s: np.ndarray, pitch_hz: torch.Tensor, notes: Sequence[Note]
) -> Truth:
    """The truth about a player from a pitch annotation, in which 0 is silence."""
    clock, pitch = torch.tensor(times_s).double(), pitch_hz.float()
    return Truth(
        label,
        onsets_s=torch.tensor([note.onset_s for note in notes]).double() if notes else None,
        pitch=Series(clock, pitch),
        playing=Series(clock, (pitch > 0).float()),
    )


def names_piece(word: str, piece: str) -> bool:
    """Whether `word` is the piece's name or its number."""
    number = piece.replace("_", "-").partition("-")[0]
    same_number = word.isdecimal() and number.isdecimal() and int(word) == int(number)
    return same_number or word.lower() == piece.lower()


class EnsembleDataset(Dataset[S]):
    """A subclass finds the stems and reads their annotations.

    Attributes:
        layout: What the root should hold, for the message when it does not.
    """

    layout: ClassVar[str]

    def __init__(self, name: str, settings: S) -> None:
        super().__init__(name, settings)
        self._lengths_s: dict[Path, float] = {}

    @abstractmethod
    def stems_in(self, folder: Path) -> list[Stem]:
        """The stems that lie directly in a folder."""

    @abstractmethod
    def annotations(self, stem: Stem) -> tuple[Truth, list[Note]]:
        """What is known about a stem, on its own clock, and its notes if they are known."""

    def film(self, stems: Sequence[Stem], mixture: Mixture) -> tuple[Video, list[Box]]:
        """The real picture of a mixture, with only its own players in it, and the box of each."""
        raise ConfigError(f"data.picture=real: {self.name} has no video; choose rendered or none")

    @property
    def origin(self) -> tuple[Origin, Origin]:
        return "real", self.settings.picture

    def stems(self, split: Split) -> list[Stem]:
        """The stems of the pieces that the settings choose for a split."""
        settings = self.settings
        chosen = self._named("pieces") if settings.pieces is not None else set(self.pieces)
        train, val = self._named("train_pieces"), self._named("val_pieces")
        if train & val:
            raise ConfigError(f"data.val_pieces: {min(train & val)} is also in data.train_pieces")
        chosen &= {"train": train, "val": val, "test": chosen - train - val}[split]
        allowed = settings.instruments
        return [
            stem
            for piece, stems in self.pieces.items()
            if piece in chosen and (allowed is None or all(s.label in allowed for s in stems))
            for stem in stems
        ]

    def solos(self, split: Split) -> list[Solo]:
        """Each stem whole, with its player cut out of the picture."""
        return [
            Solo(
                stem.id,
                stem.label,
                stem.path,
                opener=partial(self._open_solo, stem),
                truth=partial(self._solo_truth, stem),
            )
            for stem in self.stems(split)
        ]

    def mixtures(self, split: Split, num_mix: int, count: int | None, seed: int) -> list[Mixture]:
        groups = list(self._groups(self.stems(split), num_mix))
        if not groups:
            hint = "" if split == "test" else f" (see data.{split}_pieces)"
            raise ConfigError(
                f"num_mix={num_mix}: the {split} split of {self.settings.root} has no {num_mix} "
                f"stems to combine {self.settings.combine}{hint}"
            )
        if count is not None:
            drawn = np.random.default_rng(seed).permutation(len(groups))[:count]
            groups = [groups[at] for at in sorted(drawn)]
        return [self._mixture(group) for group in groups]

    def load(self, mixture: Mixture) -> Example:
        by_id = {stem.id: stem for stems in self.pieces.values() for stem in stems}
        for part in mixture.parts:
            if part.id not in by_id:
                raise InputError(
                    f"mixture {mixture.name}: {part.id} is not in {self.settings.root}"
                )
        stems, rate_hz = [by_id[part.id] for part in mixture.parts], self.settings.rate_hz
        sounds, players, tunes = [], [], []
        for stem, part in zip(stems, mixture.parts, strict=True):
            audio = read_audio(stem.path)
            level = _EQUAL_RMS / max(audio.rms(), 1e-9) if self.settings.equal_loudness else 1
            stop_s = part.start_s + mixture.duration_s
            sounds.append(part.gain * level * audio.mono(rate_hz, part.start_s, stop_s))
            truth, notes = self.annotations(stem)
            players.append(truth.excerpt(part.start_s, mixture.duration_s))
            tunes.append([note._replace(onset_s=note.onset_s - part.start_s) for note in notes])
        sources, video = torch.stack(sounds), None
        if self.settings.picture == "rendered":
            names = [stem.id for stem in stems]
            video, players = mime(names, sources, rate_hz, players, tunes, self.settings.performers)
        elif self.settings.picture == "real":
            video, boxes = self.film(stems, mixture)
            players = [replace(who, box=box) for who, box in zip(players, boxes, strict=True)]
        audio = Audio.from_tensor(sources.sum(dim=0), rate_hz)
        return Example(Scene(audio, video, name=f"mixture {mixture.name}"), sources, tuple(players))

    @cached_property
    def pieces(self) -> dict[str, list[Stem]]:
        """Every piece under the root, whatever the settings choose."""
        root = self.settings.root
        if not root.is_dir():
            raise InputError(f"{root}: no such folder (data.root)")
        pieces: dict[str, list[Stem]] = {}
        seen: dict[str, Stem] = {}
        for folder in _folders(root, depth=3):
            for stem in self.stems_in(folder):
                if seen.setdefault(stem.id, stem) is not stem:
                    raise InputError(f"{stem.path}: is the same stem as {seen[stem.id].path}")
                pieces.setdefault(stem.piece, []).append(stem)
        if not pieces:
            raise InputError(f"{root}: has no {self.layout} (data.root)")
        return {name: sorted(pieces[name], key=lambda stem: stem.seat) for name in sorted(pieces)}

    def _open_solo(self, stem: Stem) -> Recording:
        duration_s = read_audio(stem.path).duration_s
        example = self.load(Mixture(name=stem.id, parts=(Part(id=stem.id),), duration_s=duration_s))
        video, box = example.scene.video, example.players[0].box
        return Recording(example.scene.audio, video.crop(box) if video and box else None, 0.0)

    def _solo_truth(self, stem: Stem) -> Truth:
        return self.annotations(stem)[0]

    def _named(self, key: str) -> set[str]:
        named = set()
        for word in getattr(self.settings, key):
            if not (found := {piece for piece in self.pieces if names_piece(word, piece)}):
                raise InputError(f"{self.settings.root}: has no piece {word} (data.{key})")
            named |= found
        return named

    def _groups(self, stems: list[Stem], size: int) -> Iterator[tuple[Stem, ...]]:
        within = self.settings.combine == "within_piece"
        pools: dict[str, list[Stem]] = {}
        for stem in stems:
            pools.setdefault(stem.piece if within else stem.label, []).append(stem)
        for pool in pools.values():
            for group in combinations(pool, size):
                if within or len({stem.piece for stem in group}) == size:
                    yield group

    def _mixture(self, group: tuple[Stem, ...]) -> Mixture:
        for stem in group:
            if stem.path not in self._lengths_s:
                self._lengths_s[stem.path] = read_audio(stem.path).duration_s
        shortest = min((stem.path for stem in group), key=self._lengths_s.__getitem__)
        start_s, left_s = self.settings.start_s, self._lengths_s[shortest] - self.settings.start_s
        if left_s < _SHORTEST_S:
            raise InputError(f"{shortest}: has next to no sound after data.start_s={start_s:g}")
        if self.settings.combine == "within_piece":
            name = f"{group[0].piece}-{'+'.join(stem.player for stem in group)}"
        else:
            name = "+".join(f"{stem.piece}-{stem.player}" for stem in group)
        parts = tuple(Part(id=stem.id, start_s=start_s) for stem in group)
        duration_s = min(int(100 * left_s) / 100, self.settings.duration_s or left_s)
        return Mixture(name=name, parts=parts, duration_s=duration_s)


def files_in(folder: Path) -> list[Path]:
    """The files of a folder in order of name, without clutter."""
    return [path for path in sorted(folder.iterdir()) if path.is_file() and not is_clutter(path)]


def _folders(root: Path, depth: int) -> Iterator[Path]:
    yield root
    for path in sorted(root.iterdir()) if depth else ():
        if path.is_dir() and not is_clutter(path):
            yield from _folders(path, depth - 1)
