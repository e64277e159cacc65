"""What happens to a sound on its way into a video: a room, a microphone and a codec."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import oaconvolve

from seesep.datasets.synthesis.sounds.effects import RATE_HZ, Colour, Rng, spread, unit
from seesep.media.codecs import LOSSY_CODECS, through_codec

_MEASURED_SHARE, _CODED_SHARE, _OVERDRIVEN_SHARE = 0.5, 0.15, 0.2
_LONGEST_S, _DIRECT_SAMPLES = 2.0, RATE_HZ // 400


def room_response(measured: Sequence[np.ndarray], rng: Rng) -> np.ndarray:
    """One of the `measured` impulse responses, or a made-up one. It starts at the direct sound."""
    if measured and rng.random() < _MEASURED_SHARE:
        response = measured[int(rng.integers(len(measured)))]
        first = max(int(np.abs(response).argmax()) - _DIRECT_SAMPLES // 2, 0)
        response = response[first : first + round(_LONGEST_S * RATE_HZ)].astype(np.float32)
        response[_DIRECT_SAMPLES:] *= 10 ** (rng.uniform(-14, 0) / 20)  # a nearer microphone
        return response
    reverberation_s = spread(rng, 0.12, 1.6)
    times_s = np.arange(round(reverberation_s * RATE_HZ)) / RATE_HZ
    bright, dull = rng.standard_normal((2, len(times_s)))
    decay = 10 ** (-times_s / reverberation_s)
    tail = (bright * decay**2 + Colour(rng, 200, 1200, 0)(dull)) * decay**3
    response = tail * 10 ** (rng.uniform(-16, 4) / 20) / np.linalg.norm(tail)
    response[0] += 1
    return response.astype(np.float32)


def recorded(sound: np.ndarray, response: np.ndarray | None, rng: Rng) -> np.ndarray:
    """`(samples,)` in a room and over a faint noise, perhaps overdriven or coded. Its RMS is 1."""
    sound = sound.astype(np.float32)
    sound = unit(sound if response is None else oaconvolve(sound, response)[: len(sound)])
    if rng.random() < _OVERDRIVEN_SHARE:
        sound = unit(np.tanh(sound / np.abs(sound).max() * rng.uniform(1, 4)))
    noise = Colour(rng, 50, 1000, 3)(rng.standard_normal(len(sound), np.float32))
    sound = (sound + 10 ** (rng.uniform(-50, -18) / 20) * noise).astype(np.float32)
    if rng.random() < _CODED_SHARE:
        codec, bit_rate = rng.choice(list(LOSSY_CODECS)), int(rng.choice([16, 24, 32])) * 1000
        sound = through_codec(sound / np.abs(sound).max() / 2, RATE_HZ, str(codec), bit_rate)
    return unit(sound)
