"""The sound of a performer: partials and noise through a body and a room."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import oaconvolve

from seesep.datasets.synthesis.note import Note
from seesep.datasets.synthesis.stage.instruments import StageInstrument
from seesep.datasets.synthesis.stage.score import drive

PITCH_HOP_S = 0.01
_RMS = 0.025  # leaves room for the peaks of several drums
_MOST_PARTIALS = 30
_DAMPING_S = 0.03
_FLOOR_DB = -45.0


class Voice:
    """One player's own instrument, a little unlike any other of its class."""

    def __init__(self, instrument: StageInstrument, rng: np.random.Generator) -> None:
        self._instrument = instrument
        self._resonances = [
            (centre_hz * 2 ** rng.normal(0, 0.12), width, gain_db + rng.normal(0, 1.5))
            for centre_hz, width, gain_db in instrument.resonances
        ]
        self._ratios = np.array(instrument.modes or range(1, _MOST_PARTIALS + 1), float)
        self._partials = self._ratios ** -(instrument.slope * rng.uniform(0.88, 1.12))
        self._partials *= 10 ** (rng.normal(0, 1.5, len(self._ratios)) / 20)
        self._partials[1::2] *= instrument.even
        self._vibrato = instrument.vibrato * rng.uniform(0.6, 1.3), rng.uniform(4.8, 6.6)
        self._decay_s = instrument.decay_s and instrument.decay_s * rng.uniform(0.75, 1.3)

    def play(
        self, notes: Sequence[Note], duration_s: float, rate_hz: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sound, float32 `(samples,)`, and its fundamental in Hz every 10 ms (0 in rests)."""
        samples = round(duration_s * rate_hz)
        tone, force = np.zeros(samples, np.float32), np.zeros(samples, np.float32)
        pitch_hz = np.zeros(round(duration_s / PITCH_HOP_S), np.float32)
        for note in notes:
            first = round(note.onset_s * rate_hz)
            last = min(first + round((note.duration_s + 4 * _DAMPING_S) * rate_hz), samples)
            elapsed_s = np.arange(last - first, dtype=np.float32) / rate_hz
            level, noise_level = self._levels(note, elapsed_s)
            force[first:last] += noise_level
            if self._instrument.family != "noisy":
                tone[first:last] += level * self._tone(note, elapsed_s, rate_hz, rng)
            frames = np.arange(len(pitch_hz)) * PITCH_HOP_S - note.onset_s
            held = (frames >= 0) & (frames < note.duration_s)
            pitch_hz[held] = self._fundamental_hz(note, frames[held])
        scale = np.sqrt(np.mean(tone**2) / np.mean(force**2 + 1e-20)) if tone.any() else 1.0
        noise = self._coloured_noise(samples, rate_hz, rng) * force * scale
        burst = 3.0 if self._decay_s else 1.0
        sound = _in_a_room(tone + burst * self._instrument.breath * noise, rate_hz, rng)
        sound *= _RMS / (sound.std() + 1e-12)
        sound += _RMS * 10 ** (_FLOOR_DB / 20) * rng.standard_normal(samples)
        return sound.astype(np.float32), pitch_hz * (self._instrument.midi is not None)

    def _levels(self, note: Note, elapsed_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The envelopes of a note's tone and of its noise."""
        if self._instrument.sustained:
            level = drive(note, elapsed_s)
            return level, level
        attack = note.strength * np.clip(elapsed_s / 0.003, 0, 1)
        damped = np.exp(-np.maximum(elapsed_s - note.duration_s, 0) / _DAMPING_S)
        return attack * damped, attack * np.exp(
            -elapsed_s / (0.01 + 0.04 * self._instrument.breath)
        ) / 3

    def _fundamental_hz(self, note: Note, elapsed_s: np.ndarray) -> np.ndarray:
        depth, rate_hz = self._vibrato
        wobble = depth * np.clip(elapsed_s / 0.2, 0, 1) * np.sin(2 * np.pi * rate_hz * elapsed_s)
        return 440 * 2 ** ((note.midi + wobble - 69) / 12)

    def _tone(
        self, note: Note, elapsed_s: np.ndarray, rate_hz: int, rng: np.random.Generator
    ) -> np.ndarray:
        fundamental_hz = self._fundamental_hz(note, elapsed_s)
        kept = self._ratios * fundamental_hz.max(initial=0) < 0.48 * rate_hz
        ratios = self._ratios[kept]
        # A stronger note is a brighter one.
        gains = self._partials[kept] * ratios ** (0.5 * (note.strength - 1))
        gains = gains * self._body(ratios * 440 * 2 ** ((note.midi - 69) / 12))
        gains /= np.linalg.norm(gains) + 1e-12
        turns = np.cumsum(fundamental_hz, dtype=float) / rate_hz
        cycles = (ratios[:, None] * turns + rng.random((len(ratios), 1))).astype(np.float32)
        partials = np.sin(np.float32(2 * np.pi) * (cycles - np.floor(cycles)))
        if self._decay_s:
            partials *= np.exp(
                -np.sqrt(ratios, dtype=np.float32)[:, None]
                * (elapsed_s / np.float32(self._decay_s))
            )
        return gains.astype(np.float32) @ partials

    def _body(self, frequencies_hz: np.ndarray) -> np.ndarray:
        gain_db = np.zeros_like(frequencies_hz)
        for centre_hz, width, peak_db in self._resonances:
            gain_db += peak_db * np.exp(
                -0.5 * (np.log2((frequencies_hz + 1) / centre_hz) / width) ** 2
            )
        return 10 ** (gain_db / 20)

    def _coloured_noise(self, samples: int, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
        size = next_fast_len(samples, real=True)
        frequencies_hz = rfftfreq(size, 1 / rate_hz)
        shape = self._body(frequencies_hz) / np.sqrt(1 + frequencies_hz / 2000)
        noise = irfft(rfft(rng.standard_normal(size)) * shape, size)[:samples]
        return noise / (noise.std() + 1e-12)


def _in_a_room(sound: np.ndarray, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Adds a tail of decaying noise, 8 to 18 dB below the direct sound."""
    reverberation_s = rng.uniform(0.15, 0.5)
    times_s = np.arange(round(reverberation_s * rate_hz)) / rate_hz
    response = (
        rng.standard_normal(len(times_s))
        * 10 ** (-3 * times_s / reverberation_s)
        * (times_s > 0.005)
    )
    response *= 10 ** (rng.uniform(-18, -8) / 20) / np.linalg.norm(response)
    response[0] = 1
    return oaconvolve(sound, response)[: len(sound)]
