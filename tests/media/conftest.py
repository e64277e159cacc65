"""Files made with PyAV alone, in which every frame and every sample says where it belongs."""

import warnings
from fractions import Fraction

import av
import numpy as np
import pytest
from scipy.signal import correlate

from seesep.errors import SeesepWarning

# No AV1: as root, its encoder gives this process and its children real-time priority.
OPTIONS = {
    "aac": {"aac_coder": "twoloop"},
    "libx264": {"preset": "ultrafast", "crf": "16", "bf": "2", "g": "12"},
    "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:keyint=12:pools=none"},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "g": "12"},
    "mpeg2video": {"b": "2M", "bf": "2", "g": "12"},
    "mpeg4": {"b": "2M", "bf": "2", "g": "12"},
}


class Studio:
    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def picture(number, size=(64, 48)):
        """Red at the top left, and the number as eight bars along the bottom."""
        width, height = size
        pixels = np.zeros((height, width, 3), np.uint8)
        pixels[: height // 2, : width // 2, 0] = 255
        pixels[height // 2 :] = (255 * (number >> np.arange(width) * 8 // width & 1))[:, None]
        return pixels

    @staticmethod
    def number(pixels):
        height, width = pixels.shape[:2]
        bars = pixels[height * 3 // 4, (2 * np.arange(8) + 1) * width // 16].reshape(8, -1).mean(1)
        return int((bars > 128) @ 2 ** np.arange(8))

    @staticmethod
    def sweep(seconds, rate_hz):
        times_s = np.arange(round(seconds * rate_hz)) / rate_hz
        return (0.4 * np.sin(2 * np.pi * (200 + 1200 * times_s / seconds) * times_s)).astype("f4")

    @staticmethod
    def lag(heard, played):
        """By how many samples `heard` is late."""
        return int(correlate(np.asarray(heard), played).argmax()) - len(played) + 1

    def film(
        self,
        name,
        picture="libx264",
        sound="flac",
        *,
        seconds=2.0,
        fps=25,
        numbers=None,
        size=(64, 48),
        draw=None,
        pix_fmt="yuv420p",
        rate_hz=48_000,
        layout="mono",
        tracks=None,
        sound_at_s=0.0,
        gap=None,
        offset_s=0.0,
        prepare=None,
        options=None,
        muxing=None,
        kind=None,
    ):
        """Frame `number` appears at `number / fps`. `gap` is a time, and seconds lost there."""
        path, packets = self.folder / name, []
        with av.open(f"file:{path}", "w", format=kind, container_options=muxing or {}) as file:
            if picture:
                settings = {**OPTIONS.get(picture, {}), **(options or {})}
                stream = file.add_stream(picture, fps, options=settings)
                encoder = stream.codec_context
                (encoder.width, encoder.height), encoder.pix_fmt = size, pix_fmt
                encoder.thread_count = 1
            if sound:
                channels = av.AudioLayout(layout).nb_channels
                tracks = tracks or [np.tile(self.sweep(seconds, rate_hz), (channels, 1))]
                voices = [file.add_stream(sound, rate_hz, OPTIONS.get(sound)) for _ in tracks]
                for voice in voices:
                    voice.codec_context.layout = layout
            if prepare:
                prepare(file)
            for number in (numbers or range(round(seconds * fps))) if picture else ():
                frame = av.VideoFrame.from_ndarray((draw or self.picture)(number, size), "rgb24")
                frame.pts, frame.time_base = number + round(offset_s * fps), 1 / Fraction(fps)
                packets += stream.encode(frame)
            packets += stream.encode(None) if picture else []
            for voice, samples in zip(voices, tracks, strict=True) if sound else ():
                for start in range(0, samples.shape[1], 1000):
                    block = np.ascontiguousarray(samples[:, start : start + 1000].T).reshape(1, -1)
                    frame = av.AudioFrame.from_ndarray(block, "flt", layout)
                    frame.rate, frame.time_base = rate_hz, Fraction(1, rate_hz)
                    frame.pts = start + round((offset_s + sound_at_s) * rate_hz)
                    if not (gap and gap[0] <= start / rate_hz < sum(gap)):
                        packets += voice.encode(frame)
                packets += voice.encode(None)
            file.mux(sorted(packets, key=lambda packet: (packet.dts or 0) * packet.time_base))
        return path

    @staticmethod
    def cut(path, share):
        content = path.read_bytes()
        path.write_bytes(content[: int(share * len(content))])
        return path


@pytest.fixture
def studio(tmp_path):
    """A maker of files. Any warning that a test does not expect fails it."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", SeesepWarning)
        yield Studio(tmp_path)
