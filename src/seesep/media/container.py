"""Opens a local file with FFmpeg, which is allowed to open nothing else."""

import stat
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.errors import InputError

# Self-contained formats only: playlists, `concat` scripts and image patterns name other files.
_FORMATS = (
    "mov,mp4,m4a,3gp,matroska,webm,avi,mpeg,mpegts,flv,asf,ogg,mxf,nut,dv,rm,wtv,"
    "wav,w64,aiff,caf,au,flac,mp3,aac,loas,ac3,eac3,dts,truehd,amr,ape,wv,tta,nistsphere,"
    "gif,ivf,yuv4mpegpipe"
)
_GUESSED_LENGTH = {"aac", "loas", "ac3", "eac3", "dts", "amr"}  # from the first bit rate seen
_LENGTH_OR_END = {"matroska,webm", "flv", "nut"}  # some writers store where the clock ends
_NEAR_ZERO_S = 0.2
_SPLICEABLE = {"mpeg", "mpegts"}  # files are joined end to end, each with its own clock
_SPLICE_BACK_S, _SPLICE_AHEAD_S = 0.5, 10.0
# Tags that are not UTF-8 are read and written byte for byte. PyAV 19 does so without being asked.
ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
)


def require_file(path: Path) -> None:
    """Refuse anything but a readable, regular, non-empty local file."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: is a folder, not a file")
        if not stat.S_ISREG(mode):
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except (FileNotFoundError, NotADirectoryError, ValueError):
        remote = " (only local files are read)" if ":/" in str(path) else ""
        raise InputError(f"{path}: no such file{remote}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def open_container(path: Path) -> InputContainer:
    """Open `path` for reading. The `file:` prefix keeps a name with a colon from being a URL."""
    require_file(path)
    options = {"protocol_whitelist": "file", "format_whitelist": _FORMATS}
    try:
        return av.open(f"file:{path.resolve()}", "r", container_options=options, **ANY_TAGS)
    except av.FFmpegError:
        raise InputError(
            f"{path}: not a video or sound file that can be read (cut short, damaged, "
            "a playlist or another kind of file)"
        ) from None


def origin_s(container: InputContainer) -> float:
    """The timestamp that a player shows as 0:00."""
    return (container.start_time or 0) / av.time_base


def declared_s(container: InputContainer) -> float | None:
    """How long the file says that it lasts, or None if FFmpeg can only guess."""
    kind, length_s = container.format.name, (container.duration or 0) / av.time_base
    # An MP3 file has a start time only if it has the header that also counts its frames.
    if length_s <= 0 or kind in _GUESSED_LENGTH or (kind == "mp3" and not container.start_time):
        return None
    return None if kind in _LENGTH_OR_END and origin_s(container) > _NEAR_ZERO_S else length_s


def is_spliceable(container: InputContainer) -> bool:
    """Whether the clock may jump, so that the declared length and seeking may both be wrong."""
    return container.format.name in _SPLICEABLE


def picture_stream(container: InputContainer) -> Any:
    """The video stream that a player would show, or None. Cover art does not count."""
    marks = av.stream.Disposition

    def rank(stream: Any) -> tuple[bool, int]:
        codec = stream.codec_context
        pixels = 0 if codec is None else codec.width * codec.height
        return bool(stream.disposition & marks.default), pixels

    moving = [one for one in container.streams.video if not one.disposition & marks.attached_pic]
    return max(moving, key=rank, default=None)


class Splicer:
    """Closes the jumps of a clock, by the same amount in sound and picture."""

    def __init__(self) -> None:
        self.spliced = False
        self._shift_s = 0.0
        self._shifts_s: dict[int, float] = {}
        self._ends_s: dict[int, float] = {}

    def __call__(self, packet: Any) -> None:
        if packet.dts is None:
            return
        index, tick_s = packet.stream.index, float(packet.time_base)
        stamp_s, end_s = packet.dts * tick_s, self._ends_s.get(index)

        def follows(shift_s: float) -> bool:
            return end_s is None or -_SPLICE_BACK_S < stamp_s + shift_s - end_s < _SPLICE_AHEAD_S

        if not follows(self._shifts_s.setdefault(index, self._shift_s)):
            if not follows(self._shift_s):  # else another stream has met this jump already
                self._shift_s, self.spliced = max(self._ends_s.values()) - stamp_s, True
            self._shifts_s[index] = self._shift_s
        shift = round(self._shifts_s[index] / tick_s)
        # FFmpeg guesses a missing time from the packets that follow, even across a jump.
        sane = packet.pts is not None and abs(packet.pts - packet.dts) * tick_s < _SPLICE_AHEAD_S
        packet.pts, packet.dts = packet.pts + shift if sane else None, packet.dts + shift
        self._ends_s[index] = (packet.dts + (packet.duration or 0)) * tick_s


def packets(
    container: InputContainer,
    stream: Any,
    on_damage: Callable[[], None],
    splicer: Splicer | None = None,
) -> Iterator[Any]:
    """The packets of `stream` on an unbroken clock, as far as the file can be read."""
    return interleaved_packets(container, [stream], on_damage, splicer)


def interleaved_packets(
    container: InputContainer,
    streams: list[Any],
    on_damage: Callable[[], None],
    splicer: Splicer | None = None,
) -> Iterator[Any]:
    """`packets` of several streams, in the order of the file."""
    wanted = {stream.index for stream in streams}
    if is_spliceable(container):
        splicer = splicer or Splicer()
        streams = [*streams, *container.streams.video, *container.streams.audio]
    try:
        for packet in container.demux(streams):
            if not packet.size:  # a decoder would take it for the end
                continue
            if splicer is not None and is_spliceable(container):
                splicer(packet)
            if packet.stream.index in wanted:
                yield packet
    except (av.FFmpegError, IndexError):  # PyAV raises IndexError if a stream appears late
        on_damage()


def decoded(container: InputContainer, stream: Any, on_damage: Callable[[], None]) -> Iterator[Any]:
    """The frames of `stream`, passing over packets that do not decode, as players do."""
    for packet in chain(packets(container, stream, on_damage), [None]):
        try:
            frames = stream.codec_context.decode(packet)
        except av.FFmpegError:
            on_damage()
            continue
        for frame in frames:
            if frame.is_corrupt:
                on_damage()
            yield frame
