"""Fetches MUSIC's lists and videos. Only `seesep prepare --download` comes here."""

import shutil
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any

from seesep.atomic import atomic_path, folder_lock
from seesep.datasets.folder import VIDEO_SUFFIXES
from seesep.datasets.music import Music, read_list
from seesep.errors import ConfigError, InputError, warn
from seesep.media.container import require_file
from seesep.media.video_file import has_picture
from seesep.progress import track

_TIMEOUT_S = 30
_LIST_BYTES = 16 << 20
# The networks see under 256 pixels of height, and H.264 is the quickest to decode.
_PREFERRED = ["res:360", "vcodec:h264"]


def download(dataset: Music, *, cookies: Path | None = None) -> dict[str, str]:
    """Fetch what is absent into `<root>/videos/<class>/`, and say why any id failed, by id.

    A failure is not remembered, as a limit on requests looks much like a dead id.
    """
    try:
        import yt_dlp
    except ImportError:
        raise ConfigError("--download needs yt-dlp: pip install 'seesep[download]'") from None
    settings, failures = dataset.settings, {}
    partial = settings.root.resolve() / ".downloading"
    options: dict[str, Any] = {
        "paths": {"home": str(partial)},
        "outtmpl": {"default": "%(id)s.%(ext)s"},
        "format_sort": _PREFERRED,
        "noplaylist": True,
        "socket_timeout": _TIMEOUT_S,
        "retries": 3,
        "fragment_retries": 3,
        "skip_unavailable_fragments": False,
        "noprogress": True,
        "color": "never",
        "logger": _WarningsOnly(),
    }
    if cookies is not None:
        require_file(cookies)
        try:
            yt_dlp.cookies.YoutubeDLCookieJar(str(cookies)).load()
        except (OSError, ValueError):
            raise InputError(f"{cookies}: not a cookie file in the Netscape format") from None
        options["cookiefile"] = str(cookies)
    with folder_lock(settings.root):
        for name in settings.lists:
            if not (settings.root / name).exists():
                _fetch_list(settings.list_url.replace("*", name.name), settings.root / name)
        with yt_dlp.YoutubeDL(options) as downloader:
            for video_id, label in track(dataset.absent().items(), "Downloading"):
                # A whole address, because a bare id may begin with a dash.
                url = settings.video_url.replace("*", video_id)
                try:
                    _keep(downloader.extract_info(url), settings.root / "videos" / label / video_id)
                except (yt_dlp.utils.YoutubeDLError, InputError) as error:
                    failures[video_id] = " ".join(str(error).removeprefix("ERROR:").split())
        with suppress(OSError):
            partial.rmdir()  # unless it holds parts that the next try can go on from
    return failures


def _fetch_list(url: str, path: Path) -> None:
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
            content = response.read(_LIST_BYTES)
    except (OSError, HTTPException) as error:
        raise InputError(f"{url}: cannot be fetched ({error}); save it as {path}") from None
    with atomic_path(path) as partial:
        partial.write_bytes(content)
        try:
            read_list(partial)
        except InputError as error:
            raise InputError(str(error).replace(str(partial), url)) from None


def _keep(found: dict[str, Any] | None, stem: Path) -> None:
    """Move a finished download to its place, if it is a video."""
    downloads = (found or {}).get("requested_downloads")
    if not downloads:
        raise InputError("yt-dlp found no single video there")
    path = Path(downloads[0]["filepath"])
    try:
        if not (path.suffix in VIDEO_SUFFIXES and has_picture(path)):
            raise InputError(f"{path}: has no picture")
        stem.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, stem.with_suffix(path.suffix))
    finally:
        path.unlink(missing_ok=True)


class _WarningsOnly:
    """yt-dlp's logger. Its errors also arrive as exceptions."""

    def debug(self, message: str) -> None: ...

    def error(self, message: str) -> None: ...

    def warning(self, message: str) -> None:
        warn(f"yt-dlp: {message}")
