"""Single-pitch detection by YIN (de Cheveigné and Kawahara 2002), for labelling solos.

Our threshold follows the deepest dip, as instruments vary in how periodic they are. There is no
search for the best local estimate (step 6): callers take a median or know the pitch to a semitone.
"""

import torch
from torch import Tensor

from seesep.media import Audio
from seesep.pitch.frames import framed_blocks
from seesep.pitch.scale import RATE_HZ

_INTEGRATION_SAMPLES = 2048


def yin(
    audio: Audio, *, lowest_hz: float = 38.0, highest_hz: float = 2200.0, threshold: float = 0.3
) -> Tensor:
    """Follow the pitch of one voice.

    Args:
        audio: A solo.
        lowest_hz: Lower end of the search.
        highest_hz: Upper end of the search.
        threshold: The largest share of aperiodic power at which a frame has a pitch.

    Returns:
        Pitch in Hz, ``(frames,)``; 0 where the sound is not periodic.
    """
    shortest, longest = max(int(RATE_HZ / highest_hz), 2), int(RATE_HZ / lowest_hz) + 1
    # A short lag uses only the start of a frame, so that part is what must be centred.
    unused = longest - round((shortest * longest) ** 0.5)
    blocks = framed_blocks(audio, unused + _INTEGRATION_SAMPLES + longest + 1)
    return torch.cat(
        [_first_dip(_difference(frames[:, unused:]), shortest, threshold) for _, frames in blocks]
    )


def _difference(frames: Tensor) -> Tensor:
    """Squared difference between a frame's start and its shifted copies (eq. 6), by lag."""
    size = 1 << (frames.shape[1] - 1).bit_length()
    head = torch.fft.rfft(frames[:, :_INTEGRATION_SAMPLES], size)
    lags = frames.shape[1] - _INTEGRATION_SAMPLES + 1
    correlation = torch.fft.irfft(torch.fft.rfft(frames, size) * head.conj(), size)[:, :lags]
    running = torch.nn.functional.pad(frames.square().cumsum(1), (1, 0))
    energy = running[:, _INTEGRATION_SAMPLES:] - running[:, :lags]
    return (energy[:, :1] + energy - 2 * correlation).clamp_min(0)


def _first_dip(difference: Tensor, shortest: int, threshold: float) -> Tensor:
    lags = torch.arange(difference.shape[1], device=difference.device)
    total = difference.cumsum(1)
    normalised = torch.where(total > 1e-12, difference * lags / total, 1)  # eq. 8
    left, centre, right = normalised[:, shortest - 1 :].unfold(1, 3, 1).unbind(2)
    # The first dip that is nearly as deep as the deepest: later ones are multiples of the period.
    ceiling = (centre.amin(1, keepdim=True) + 0.1).clamp_max(threshold)
    dips = (centre <= left) & (centre < right) & (centre < ceiling)
    lag = dips.byte().argmax(1, keepdim=True) + shortest
    left, centre, right = (difference.gather(1, lag + i) for i in (-1, 0, 1))
    shift = ((left - right) / (2 * (left - 2 * centre + right)).clamp_min(1e-12)).clamp(-1, 1)
    return torch.where(dips.any(1), RATE_HZ / (lag + shift)[:, 0], 0)
