"""Lossy codecs: their delay, and a round trip in memory so that training meets their errors."""

import io
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import av
import numpy as np

LOSSY_CODECS = {"libmp3lame": "mp3", "aac": "mp4"}  # with a container that undoes its delay


def through_codec(sound: np.ndarray, rate_hz: int, codec: str, bit_rate: int) -> np.ndarray:
    """A mono `(samples,)` within full scale, encoded and decoded again, at the same times."""
    coded = io.BytesIO()
    with av.open(coded, "w", LOSSY_CODECS[codec]) as output:
        stream = output.add_stream(codec, rate_hz)
        assert isinstance(stream, av.AudioStream)
        stream.codec_context.layout, stream.codec_context.bit_rate = "mono", bit_rate
        if codec == "aac":
            stream.codec_context.options = {"aac_coder": "fast"}
        frame = av.AudioFrame.from_ndarray(sound[None].astype(np.float32), "flt", "mono")
        frame.rate, frame.pts, frame.time_base = rate_hz, 0, Fraction(1, rate_hz)
        packets = [*stream.encode(frame), *stream.encode(None)]
        output.mux(packets if codec == "aac" else list(with_whole_mp3_delay(packets)))
    coded.seek(0)
    with av.open(coded, "r") as source:
        decoded = np.concatenate([one.to_ndarray()[0] for one in source.decode(audio=0)])
    return np.pad(decoded[: len(sound)], (0, max(len(sound) - len(decoded), 0)))


def with_whole_mp3_delay(packets: Iterable[Any]) -> Iterator[Any]:
    """Put the encoder's delay on the first packet, from which the MP3 header takes it.

    FFmpeg 9 spreads it over two packets at rates up to 24 kHz, and the sound would come late.
    """
    for number, packet in enumerate(packets):
        if number == 0 and (skip := packet.get_sidedata("skip_samples")):
            skip.update(int(-packet.pts).to_bytes(4, "little") + bytes(skip)[4:])
            packet.set_sidedata(skip)
        yield packet
