"""Everyday sounds from noise and oscillators. Each call invents one thing and lets it sound."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d

RATE_HZ = 16_000
Rng = np.random.Generator


def spread(rng: Rng, low: float, high: float) -> float:
    """A number between `low` and `high`, uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unit(sound: np.ndarray) -> np.ndarray:
    """At an RMS of 1."""
    return sound / (np.sqrt(np.mean(sound**2)) + 1e-12)


class Colour:
    """A random filter: a broad hump with `peaks` resonances on it."""

    def __init__(
        self, rng: Rng, low_hz: float, high_hz: float, peaks: int, peak_db: float = 12.0
    ) -> None:
        self._centre, self._slopes_db = np.log2(spread(rng, low_hz, high_hz)), rng.uniform(1, 12, 2)
        self._peaks = [
            (
                self._centre + rng.normal(0.4, 1.3),
                spread(rng, 0.03, 0.4),
                peak_db * rng.uniform(0.2, 1.5),
            )
            for _ in range(peaks)
        ]

    def gains(self, frequencies_hz: np.ndarray) -> np.ndarray:
        octaves = np.log2(frequencies_hz + 10)
        away = octaves - self._centre
        gain_db = -(np.hypot(away, 0.5) - 0.5) * np.where(away < 0, *self._slopes_db)
        for centre, width, height_db in self._peaks:
            gain_db += height_db / (1 + ((octaves - centre) / width) ** 2)
        return 10 ** (gain_db / 20)

    def __call__(self, sound: np.ndarray, shift: float = 1.0) -> np.ndarray:
        size = next_fast_len(len(sound), real=True)
        gains = self.gains(rfftfreq(size, shift / RATE_HZ).astype(np.float32))
        return unit(irfft(rfft(sound.astype(np.float32), size) * gains, size)[: len(sound)])


def impacts(samples: int, rng: Rng) -> np.ndarray:
    """Knocks, claps, keys, steps and bangs: a few related ways in which one thing is hit."""
    sound, decay_s = np.zeros(samples + RATE_HZ), spread(rng, 0.004, 0.12)
    colour, ringing = (
        Colour(rng, 100, 5000, int(rng.integers(2, 9))),
        spread(rng, 0.05, 3) * (rng.random() < 0.6),
    )
    modes_hz = np.exp(rng.normal(np.log(spread(rng, 120, 3000)), 0.8, rng.integers(1, 12))).clip(
        40, 7500
    )
    modes_s = decay_s * np.exp(rng.normal(0.5, 0.6, len(modes_hz)))
    times_s, ways = np.arange(round(min(1.0, 10 * decay_s + 0.05) * RATE_HZ)) / RATE_HZ, []
    thump, variety = Colour(rng, 60, 1500, 2), spread(rng, 0.02, 0.25)
    for _ in range(8):
        noise, shift = rng.standard_normal((2, len(times_s))), np.exp(rng.normal(0, variety))
        hit = unit(colour(noise[0], shift) * np.exp(-times_s / decay_s / rng.uniform(0.7, 1.4)))
        hit += (
            rng.random() * unit(thump(noise[1]) * np.exp(-times_s / decay_s / 2)) * (decay_s > 0.01)
        )
        partials = np.sin(2 * np.pi * shift**0.3 * modes_hz[:, None] * times_s) * np.exp(
            -times_s / modes_s[:, None]
        )
        ways.append(unit(hit + ringing * unit(rng.lognormal(0, 0.6, len(modes_hz)) @ partials)))
    bounce, loudness = rng.random() * (rng.random() < 0.4), rng.uniform(0.1, 0.7)
    for first in _event_starts(samples, rng, spread(rng, 0.08, 1.5)):
        gain = rng.lognormal(0, loudness)
        sound[first : first + len(times_s)] += gain * ways[rng.integers(8)]
        if (
            rng.random() < bounce
            and (second := first + round(rng.uniform(0.02, 0.13) * RATE_HZ)) < samples
        ):
            sound[second : second + len(times_s)] += (
                gain * rng.uniform(0.2, 0.8) * ways[rng.integers(8)]
            )
    return sound[:samples]


def calls(samples: int, rng: Rng) -> np.ndarray:
    """Barks, cries, song and chirps: a gliding, rough voice through a throat."""
    sound, pitch_hz, length_s = (
        np.zeros(samples + 3 * RATE_HZ),
        spread(rng, 110, 1100),
        spread(rng, 0.09, 0.9),
    )
    pitch_hz *= 3.5 if rng.random() < 0.12 else 1
    throat = Colour(rng, max(400, pitch_hz), max(2000, 2 * pitch_hz), int(rng.integers(2, 6)), 16)
    arch, slide, jitter = rng.uniform(0, 0.7), rng.normal(0, 0.25), spread(rng, 0.004, 0.08)
    breath, growl, attack = (
        spread(rng, 0.03, 1.2),
        rng.random() * (rng.random() < 0.4),
        spread(rng, 0.04, 0.4),
    )
    for first in _event_starts(samples, rng, length_s * rng.uniform(1.3, 4)):
        count = round(length_s * rng.uniform(0.6, 1.5) * RATE_HZ)
        along = np.linspace(0, 1, count)
        glide = arch * rng.uniform(0.5, 1.3) * (np.sin(np.pi * along**0.7) - 0.7) + (
            slide + rng.normal(0, 0.1)
        ) * (along - 0.5)
        contour_hz = pitch_hz * 2 ** (rng.normal(0, 0.12) + glide + jitter * _drift(count, 60, rng))
        voice = throat(_buzz(contour_hz, growl), np.exp(rng.normal(0, 0.06))) + breath * throat(
            rng.standard_normal(count)
        )
        envelope = (
            np.minimum(along / attack, 1)
            * np.minimum((1 - along) / rng.uniform(0.2, 0.7), 1) ** 1.5
        )
        sound[first : first + count] += rng.lognormal(0, 0.3) * voice * envelope
    return sound[:samples]


def singer(samples: int, rng: Rng) -> np.ndarray:
    """Voices, fiddles and slides: one line that glides between its notes, with breath or rosin."""
    rate_hz, note_s = 200, spread(rng, 0.15, 1.0)  # of the controls
    lengths = note_s * rate_hz * rng.lognormal(0, 0.5, round(3 * samples / RATE_HZ / note_s) + 9)
    lengths = lengths.astype(int) + 4
    notes = np.repeat(np.cumsum(rng.integers(-4, 5, len(lengths))), lengths)
    levels = rng.lognormal(0, 0.3, len(lengths)) * (rng.random(len(lengths)) > rng.uniform(0, 0.2))
    since_s = np.concatenate([np.arange(length) for length in lengths]) / rate_hz
    loudness = np.repeat(levels, lengths) * (1 - rng.random() * np.exp(-since_s / 0.05))
    vibrato = np.sin(
        2 * np.pi * np.cumsum(rng.normal(rng.uniform(4.5, 7), 3, len(notes))) / rate_hz
    )
    semitones = gaussian_filter1d(9.0 * np.sin(notes / 9), spread(rng, 0.004, 0.05) * rate_hz)
    semitones += spread(rng, 0.04, 0.9) * vibrato * np.minimum(since_s / 0.3, 1)
    semitones += spread(rng, 0.02, 0.15) * gaussian_filter1d(rng.normal(0, 3, len(notes)), 3)
    at, knots = np.arange(samples) * rate_hz / RATE_HZ, np.arange(len(notes))
    pitch_hz = spread(rng, 70, 800)
    buzz = _buzz(pitch_hz * 2 ** (np.interp(at, knots, semitones) / 12), 0)
    voiced = buzz + spread(rng, 0.02, 0.4) * rng.standard_normal(samples)
    body = Colour(rng, pitch_hz, 4 * pitch_hz, int(rng.integers(4, 16)))
    vowel = (1 + np.tanh(2 * _drift(samples, 1 / note_s, rng))) / 2
    sound = vowel * body(voiced) + (1 - vowel) * body(voiced, spread(rng, 0.7, 1.4))
    return sound * np.interp(at, knots, gaussian_filter1d(loudness, 3))


def engine(samples: int, rng: Rng) -> np.ndarray:
    """Motors, saws and drills: a buzz whose speed and load wander, with noise."""
    load = np.tanh(2 * _drift(samples, spread(rng, 0.3, 2.5), rng))
    octaves = spread(rng, 0.01, 0.7) * load + spread(rng, 0.002, 0.04) * _drift(samples, 30, rng)
    buzz = _buzz(spread(rng, 20, 260) * 2**octaves, rng.random() ** 2)
    body, hiss = Colour(rng, 120, 3000, 6), Colour(rng, 300, 5000, 4)
    noise = hiss(rng.standard_normal(samples) * (1 + rng.random() * np.abs(buzz)))
    return (body(buzz) + spread(rng, 0.1, 1.5) * noise) * np.exp(rng.uniform(0, 0.8) * load)


def texture(samples: int, rng: Rng) -> np.ndarray:
    """Wind, water, scraping and crackle: noise that swells, in strokes or in grains."""
    noise = rng.standard_normal(samples)
    if rng.random() < 0.4:
        noise *= 0.05 + (rng.random(samples) < spread(rng, 1e-3, 3e-2)) * rng.lognormal(
            0, 1, samples
        )
    swell = spread(rng, 0.1, 1.5) * _drift(samples, spread(rng, 0.5, 10), rng)
    return Colour(rng, 100, 6000, int(rng.integers(0, 6)))(noise) * np.exp(np.minimum(swell, 2))


def _event_starts(samples: int, rng: Rng, period_s: float) -> list[int]:
    """Regular or not, and now and then with a pause."""
    looseness, pausing = spread(rng, 0.02, 0.8), rng.uniform(0, 0.25)
    starts, time_s = [], rng.uniform(0, min(period_s, 1))
    while time_s * RATE_HZ < samples:
        starts.append(int(time_s * RATE_HZ))
        time_s += period_s * rng.lognormal(0, looseness) + rng.uniform(0.2, 1.2) * (
            rng.random() < pausing
        )
    return starts


def _drift(samples: int, knots_hz: float, rng: Rng) -> np.ndarray:
    knots = rng.standard_normal(int(samples / RATE_HZ * knots_hz) + 2)
    return np.interp(np.arange(samples) * (knots_hz / RATE_HZ), np.arange(len(knots)), knots)


def _buzz(pitch_hz: np.ndarray, growl: float) -> np.ndarray:
    """Equal harmonics up to near Nyquist, in closed form, with `growl` of a subharmonic."""
    half_phase = np.pi * np.cumsum(pitch_hz) / RATE_HZ + 0.1
    harmonics = max(1, int(0.5 * RATE_HZ / pitch_hz.max()))
    pulses = np.sin((2 * harmonics + 1) * half_phase) / np.sin(half_phase) - 1
    return unit(pulses * (1 + 0.6 * growl * np.cos(half_phase)))
