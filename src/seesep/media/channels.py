"""Loudspeaker layouts, the standard downmix, and the headroom of a sound."""

import math
from collections.abc import Sequence
from typing import Any

import av
import torch

from seesep.media.audio import Audio

_HALF_POWER = math.sqrt(0.5)
_LEFT = {"BL", "SL", "FLC", "TFL", "TBL", "TSL", "WL", "SDL", "BFL", "SSL", "DL"}
_RIGHT = {name.replace("L", "R") for name in _LEFT}
# Each loudspeaker's bit in FFmpeg's channel mask, whose first bits are those of WAV.
_BITS = {av.AudioLayout(hex(1 << bit)).channels[0].name: bit for bit in range(63)}
_WAV_BITS = 18
# As FLAC defines them.
USUAL_LAYOUTS = {3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}


def standard_order(layout: Any) -> tuple[list[int], str | None]:
    """How to sort the channels of a PyAV layout into the only order that WAV and FLAC have.

    Returns:
        The channel to take for each place, and the name of the sorted layout. The name is None for
        mono and stereo, and where the file does not give each channel a loudspeaker of its own.
    """
    bits = [_BITS.get(channel.name, -1) for channel in layout.channels]
    if -1 in bits or len(set(bits)) < len(bits):
        return list(range(len(bits))), None
    name = av.AudioLayout(hex(sum(1 << bit for bit in bits))).name
    return sorted(range(len(bits)), key=bits.__getitem__), name if len(bits) > 2 else None


def fits_wav_mask(layout: str | None) -> bool:
    """Whether WAV and FLAC can name every loudspeaker of a layout."""
    channels = av.AudioLayout(layout).channels if layout else ()
    return all(_BITS[channel.name] < _WAV_BITS for channel in channels)


def stereo_or_mono(audio: Audio, layout: str | None = None) -> Audio:
    """The downmix of ITU-R BS.775, if there are over two channels.

    The centre and the surround channels are 3 dB down, and the LFE channel is left out. With no
    `layout`, the sound's own counts, and then the usual one for its number of channels. Past eight
    channels there is none, and they go left and right in turn.
    """
    if audio.channels <= 2:
        return audio
    if layout := layout or audio.layout or USUAL_LAYOUTS.get(audio.channels):
        columns = [_gains(one.name) for one in av.AudioLayout(layout).channels]
        return audio.mapped(torch.tensor(columns).T)
    sides = torch.eye(2)[:, torch.arange(audio.channels) % 2]
    return audio.mapped(sides / math.sqrt(audio.channels / 2))


def _gains(loudspeaker: str) -> tuple[float, float]:
    if loudspeaker in ("FL", "FR"):
        return float(loudspeaker == "FL"), float(loudspeaker == "FR")
    if loudspeaker in _LEFT | _RIGHT:
        return _HALF_POWER * (loudspeaker in _LEFT), _HALF_POWER * (loudspeaker in _RIGHT)
    if loudspeaker.startswith("LFE"):
        return 0.0, 0.0
    return (_HALF_POWER, _HALF_POWER) if loudspeaker == "FC" else (0.5, 0.5)


def headroom_gain(sounds: Sequence[Audio], ceiling: float = 1.0) -> float:
    """The gain of at most 1 that keeps every peak at or under `ceiling`."""
    peak = max((sound.peak() for sound in sounds), default=0.0)
    return 1.0 if peak <= ceiling else ceiling / peak
