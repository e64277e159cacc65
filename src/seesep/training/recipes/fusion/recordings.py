"""Real recordings of single sources, and clips that are cut from them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d

from seesep.datasets.base import Solo
from seesep.datasets.common.decoded import DecodedSolos
from seesep.datasets.synthesis.sounds.effects import RATE_HZ, Rng, spread
from seesep.errors import InputError, warn
from seesep.media import read_audio
from seesep.runtime.progress import track
from seesep.sound_classes import sound_class

_BALANCE = 0.7  # a class is drawn by this power of its length, so that small ones are heard too
_FADE_SAMPLES = RATE_HZ // 100
_FLUENT_SHARE = 0.8  # of the voices; people talk with fewer pauses than they read sentences with
_PAUSE_LEVEL, _PAUSE_MARGIN = 0.06, 7  # of the loudest 10 ms; such steps are kept around a sound
_TRIES, _QUIET = 5, 0.2  # a cut under this share of its recording's RMS is drawn again


class Recordings:
    """Solos by class. Those of one of the `sources`, such as a speaker, are joined in a clip."""

    def __init__(self, solos: Sequence[Solo], sources: Sequence[str], decode: DecodedSolos) -> None:
        self._takes: dict[str, dict[str, list[tuple[Path, int, int, float]]]] = {}
        for solo, source in track(list(zip(solos, sources, strict=True)), "Decoding"):
            try:
                decoded = decode(solo)
            except InputError as error:
                warn(f"{error}; left out")
                continue
            first, last = (round(at * decoded.duration_s * RATE_HZ) for at in solo.span)
            if decoded.rms == 0 or last - first < 4 * _FADE_SAMPLES:
                warn(f"{solo.path}: is silent or too short; left out")
                continue
            by_source = self._takes.setdefault(solo.label, defaultdict(list))
            by_source[source].append((decoded.path, first, last, decoded.rms))
        self._lengths = {
            label: {name: sum(t[2] - t[1] for t in takes) for name, takes in by_source.items()}
            for label, by_source in self._takes.items()
        }

    def __bool__(self) -> bool:
        return bool(self._takes)

    def draw_label(self, rng: Rng) -> str:
        """A class of sound by its length, and then a label in it by its length."""
        by_class = defaultdict[str, dict[str, int]](dict)
        for label, lengths in self._lengths.items():
            by_class[sound_class(label) or label][label] = sum(lengths.values())
        name = _draw({name: sum(own.values()) for name, own in by_class.items()}, rng)
        return _draw(by_class[name], rng)

    def draw_sources(self, labels: Sequence[str], rng: Rng) -> list[str]:
        """A source of each label by its length. None comes twice if its label has another."""
        drawn = list[str]()
        for label in labels:
            left = {name: one for name, one in self._lengths[label].items() if name not in drawn}
            drawn.append(_draw(left or self._lengths[label], rng))
        return drawn

    def clip(self, label: str, source: str, samples: int, rng: Rng) -> np.ndarray:
        """`(samples,)` of one source. Short recordings follow each other, with pauses."""
        takes = self._takes[label][source]
        sound, at, pause_s = np.zeros(samples, np.float32), 0, spread(rng, 0.02, 0.6)
        fluent = sound_class(label) == "voice" and rng.random() < _FLUENT_SHARE
        pause_s *= 0.3 if fluent else 1
        while at < samples - 2 * _FADE_SAMPLES:
            piece = _cut(*takes[rng.integers(len(takes))], samples - at, rng)
            piece = _without_pauses(piece) if fluent else piece
            sound[at : at + len(piece)] = piece
            at += len(piece) + round(rng.exponential(pause_s) * RATE_HZ)
        return sound


def read_sounds(paths: Iterable[Path]) -> Iterator[tuple[Path, np.ndarray]]:
    """Short files, whole and mono. One that cannot be used is left out with a warning."""
    for path in paths:
        try:
            sound = read_audio(path).mono(RATE_HZ).numpy()
            if not sound.any():
                raise InputError(f"{path}: is silent")
            yield path, sound
        except InputError as error:
            warn(f"{error}; left out")


def _draw(lengths: dict[str, int], rng: Rng) -> str:
    odds = np.array(list(lengths.values())) ** _BALANCE
    return list(lengths)[rng.choice(len(odds), p=odds / odds.sum())]


def _without_pauses(sound: np.ndarray) -> np.ndarray:
    steps = np.pad(sound, (0, -len(sound) % _FADE_SAMPLES)).reshape(-1, _FADE_SAMPLES)
    levels = steps.std(1)
    kept = maximum_filter1d(levels, 2 * _PAUSE_MARGIN + 1) >= _PAUSE_LEVEL * levels.max()
    return sound[kept.repeat(_FADE_SAMPLES)[: len(sound)]]


def _cut(path: Path, first: int, last: int, rms: float, most: int, rng: Rng) -> np.ndarray:
    whole, count = np.load(path, mmap_mode="r")[first:last], min(most, last - first)
    for _ in range(_TRIES):
        start = rng.integers(max(len(whole) - count, 0) + 1)
        piece = whole[start : start + count] / rms
        if piece.std() > _QUIET:
            break
    edge = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1])
    return piece * np.minimum(edge / _FADE_SAMPLES, 1) * rng.lognormal(0, 0.15)
