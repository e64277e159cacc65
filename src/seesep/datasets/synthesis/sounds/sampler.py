"""Plays parts on recordings of single notes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from seesep.datasets.synthesis.instrument import Instrument
from seesep.datasets.synthesis.note import MIDI_VELOCITIES, Note
from seesep.datasets.synthesis.sounds.effects import RATE_HZ, Rng, spread
from seesep.datasets.synthesis.sounds.parts import CONTROL_STEP_S, expression, melody, strokes
from seesep.datasets.synthesis.sounds.songs import Song
from seesep.sound_classes import sound_class

_PITCH_IN_NAME = re.compile(r"_m(\d{1,3})(?:_|$)")
_OVERSAMPLING = 2  # so that reading between samples keeps the treble
_VOICES = {"piano": 4, "plucked": 5, "free_reed": 4, "mallets": 2, "other": 3}
_BASS_PITCH = 46  # an instrument whose middle note is under this plays no chords
_REACH = 3  # semitones by which a recording may be moved, where no nearer one exists
_ATTACK_S = 0.3
_USUAL_VELOCITY = 88


class Sampler:
    """The recorded notes of one instrument. If no name has a pitch such as `_m57_`, it is a drum.

    Attributes:
        sound_class: By the name of the instrument, if that has one.
    """

    def __init__(self, name: str, notes: Sequence[tuple[Path, np.ndarray]]) -> None:
        found = [(_PITCH_IN_NAME.search(path.stem), sound) for path, sound in notes]
        pitched = [(int(match[1]), sound) for match, sound in found if match]
        self.sound_class, self.is_drum = sound_class(name), not pitched
        self._pitches = np.array([pitch for pitch, _ in pitched])
        self._sounds = [_trimmed(sound) for _, sound in pitched or found]

    def play(self, song: Song, samples: int, rng: Rng) -> np.ndarray:
        """A part of `song`, `(samples,)`."""
        duration_s = samples / RATE_HZ
        if self.is_drum:
            keys = rng.permutation(len(self._sounds))[: rng.choice([1, 3, 5, 8])]
            notes, speed = strokes(duration_s, song, keys, rng), spread(rng, 0.7, 1.4)
            sound, levels = np.zeros(samples), rng.lognormal(0, 0.4, len(self._sounds))
            for note in notes:
                level = np.full(samples, levels[int(note.midi)])
                self._add(
                    sound,
                    note._replace(duration_s=1.5),
                    int(note.midi),
                    np.full(samples, speed),
                    level,
                )
            return sound
        instrument = self._instrument()
        notes = melody(duration_s, song, instrument, rng)
        bend, swell = expression(duration_s, notes, song, instrument, rng)
        at = np.arange(samples) / (RATE_HZ * CONTROL_STEP_S)
        speed, level = (
            np.interp(at, np.arange(len(bend)), one) for one in (2 ** (bend / 12), 1 + 0.3 * swell)
        )
        # Another size of the same instrument: all notes come from recordings this far off.
        sound, size = np.zeros(samples), rng.integers(-_REACH, _REACH + 1)
        for note in notes:
            away = np.abs(self._pitches + size - note.midi) + rng.uniform(
                0, 1.5, len(self._pitches)
            )
            shift = 2 ** ((note.midi - self._pitches[away.argmin()]) / 12)
            self._add(sound, note, int(away.argmin()), speed, level, shift)
        return sound

    def _instrument(self) -> Instrument:
        low, high = np.quantile(self._pitches, [0.05, 0.9]).astype(int)
        voices = _VOICES.get(self.sound_class or "", 1)
        bass = np.median(self._pitches) < _BASS_PITCH
        return Instrument(
            (int(low) - _REACH, int(high) + _REACH), 1 if bass else voices, voices == 1
        )

    def _add(
        self,
        sound: np.ndarray,
        note: Note,
        index: int,
        speed: np.ndarray,
        level: np.ndarray,
        shift: float = 1.0,
    ) -> None:
        """Mix a recording into `sound`. `speed` and `level` are `(samples,)`, like it."""
        release_s, recording = 0.04, self._sounds[index]
        first = round(note.onset_s * RATE_HZ)
        span = slice(first, first + round((note.duration_s + 4 * release_s) * RATE_HZ))
        position = np.cumsum(speed[span]) * (shift * _OVERSAMPLING)
        late_s = np.maximum(np.arange(len(position)) / RATE_HZ - note.duration_s, 0)
        read = np.interp(position, np.arange(len(recording)), recording, right=0)
        gain = (note.strength * MIDI_VELOCITIES / _USUAL_VELOCITY) ** 2
        sound[span] += read * np.exp(-late_s / release_s) * level[span] * gain


def _trimmed(sound: np.ndarray) -> np.ndarray:
    """From its attack on, oversampled, and with that attack at an RMS of 1."""
    first = max(int((np.abs(sound) > 0.05 * np.abs(sound).max()).argmax()) - RATE_HZ // 200, 0)
    sound = sound[first:].astype(np.float64)
    sound = sound * np.minimum(np.arange(len(sound))[::-1] / (0.02 * RATE_HZ), 1)
    level = np.sqrt(np.mean(sound[: round(_ATTACK_S * RATE_HZ)] ** 2)) + 1e-9
    return resample_poly(sound / level, _OVERSAMPLING, 1)
