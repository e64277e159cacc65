"""Opens a local file with FFmpeg, which is allowed to open nothing else."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.errors import InputError

# Self-contained formats only: playlists, `concat` scripts and image patterns name other files.
_FORMATS = (
    "mov,mp4,m4a,3gp,matroska,webm,avi,mpeg,mpegts,flv,asf,ogg,mxf,nut,dv,rm,wtv,"
    "wav,w64,aiff,caf,au,flac,mp3,aac,ac3,eac3,dts,amr,ape,wv,tta,gif,yuv4mpegpipe"
)


def require_file(path: Path) -> None:
    """Refuse anything but a readable, regular, non-empty local file."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file")
        if not path.is_file():
            remote = " (only local files are read)" if ":/" in str(path) else ""
            cause = "not a regular file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}{remote}")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def open_container(path: Path) -> InputContainer:
    """Open `path` for reading. The `file:` prefix keeps a name with a colon from being a URL."""
    require_file(path)
    options = {"protocol_whitelist": "file", "format_whitelist": _FORMATS}
    try:
        return av.open(
            f"file:{path.resolve()}", container_options=options, metadata_errors="ignore"
        )
    except av.FFmpegError:
        raise InputError(
            f"{path}: not a video or sound file that can be read (cut short, damaged, "
            "a playlist or another kind of file)"
        ) from None


def origin_s(container: InputContainer) -> float:
    """The timestamp that a player shows as 0:00."""
    return (container.start_time or 0) / av.time_base


def decoded(container: InputContainer, stream: Any, on_damage: Callable[[], None]) -> Iterator[Any]:
    """The frames of `stream`, passing over packets that do not decode, as players do."""
    packets = container.demux(stream)
    while True:
        try:
            packet = next(packets)
        except StopIteration:
            return
        except (av.FFmpegError, IndexError):  # PyAV raises IndexError if a stream appears late
            on_damage()
            return
        try:
            yield from packet.decode()
        except av.FFmpegError:
            on_damage()
