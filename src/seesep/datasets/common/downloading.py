"""Fetches MUSIC's lists and videos. Only `seesep prepare --download` comes here."""

import logging
import re
import shutil
import time
import urllib.request
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from seesep.datasets.music import Music, read_list
from seesep.errors import ConfigError, InputError, warn
from seesep.media.container import require_file
from seesep.media.copying import join_streams
from seesep.media.suffixes import VIDEO_SUFFIXES
from seesep.media.video_file import has_picture
from seesep.runtime.atomic import atomic_path, folder_lock
from seesep.runtime.progress import track

logger = logging.getLogger(__name__)

T = TypeVar("T")

YOUTUBE_PER_HOUR = 250  # it allows about 300
_TIMEOUT_S = 30
_LIST_BYTES = 16 << 20
# The networks see under 256 pixels of height, and H.264 is the quickest to decode.
_PREFERRED = ["res:360", "vcodec:h264"]
# One file if there is one, else two. With a plus for the comma, yt-dlp would need ffmpeg.
_FORMATS = "best/(bestvideo,bestaudio)"
_JAVASCRIPT_RUNTIMES = ("deno", "node", "quickjs", "bun")  # yt-dlp alone enables only the first
_RATE_LIMIT = re.compile(
    "rate.limited|try again later|not a bot|captcha|HTTP Error 429|IP is likely being blocked", re.I
)
# Failures of the connection or of yt-dlp, which say nothing about the video.
_PASSING = re.compile(
    r"HTTP Error (403|408|5\d\d)|TransportError|timed out|Connection|Errno|Giving up after"
    r"|bytes read|Requested format is not available|please report this issue"
    r"|Did not get any data blocks|downloaded file is empty|fragment \d+ not found|Got error"
    r"|content too short|unable to (open for writing|write data|rename file)",
    re.I,
)
_MOST_IN_A_ROW = 5


class _BrokenFile(InputError):
    """What arrived is empty or cut short."""


@dataclass
class Downloads:
    """What a download could not get. Each cause is under its video's id.

    Attributes:
        gone: The videos that the site does not offer.
        failed: Those that may come on another try.
        stopped: Why the remaining videos were not tried, if they were not.
    """

    gone: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    stopped: str | None = None


def download(
    dataset: Music, *, cookies: Path | None = None, per_hour: float | None = None
) -> Downloads:
    """Fetch what is absent into `<root>/videos/<class>/`. No failure is remembered.

    Args:
        dataset: Has the lists.
        cookies: A file in the Netscape format.
        per_hour: The most videos to ask for in an hour. None paces YouTube, and no other site.
    """
    try:
        import yt_dlp
    except ImportError:
        raise ConfigError("--download needs yt-dlp: pip install 'seesep[download]'") from None
    settings = dataset.settings
    partial = settings.root.resolve() / ".downloading"
    options = _options(partial)
    if cookies is not None:
        require_file(cookies)
        try:
            yt_dlp.cookies.YoutubeDLCookieJar(str(cookies)).load()
        except (OSError, ValueError):
            raise InputError(f"{cookies}: not a cookie file in the Netscape format") from None
        options["cookiefile"] = str(cookies)
    if per_hour is None and "youtu" in (urlsplit(settings.video_url).hostname or ""):
        per_hour = YOUTUBE_PER_HOUR
    with folder_lock(settings.root):
        for name in settings.lists:
            if not (settings.root / name).exists():
                _fetch_list(settings.list_url.replace("*", name.name), settings.root / name)
        with yt_dlp.YoutubeDL(options) as downloader:
            result = _fetch_videos(dataset, downloader, per_hour)
        with suppress(OSError):
            partial.rmdir()  # unless it holds parts that the next try can go on from
    return result


def _options(folder: Path) -> dict[str, Any]:
    return {
        "paths": {"home": str(folder)},
        "outtmpl": {"default": "%(id)s.%(format_id)s.%(ext)s"},
        "format": _FORMATS,
        "format_sort": _PREFERRED,
        "fixup": "never",  # it needs ffmpeg, and mends nothing that seesep cannot read
        "js_runtimes": {name: {} for name in _JAVASCRIPT_RUNTIMES},
        "noplaylist": True,
        "socket_timeout": _TIMEOUT_S,
        "retries": 3,
        "fragment_retries": 3,
        "skip_unavailable_fragments": False,
        "noprogress": True,
        "color": "never",
        "logger": _WarningsOnly(),
    }


def _fetch_videos(dataset: Music, downloader: Any, per_hour: float | None) -> Downloads:
    from yt_dlp.utils import YoutubeDLError

    settings, absent, result, in_a_row = dataset.settings, dataset.absent(), Downloads(), 0
    if per_hour and absent:
        hours = len(absent) / per_hour
        logger.info(
            f"Asking for {len(absent)} videos, {per_hour:g} an hour: at least {hours:.1f} hours"
        )
    for video_id, label in _paced(track(absent.items(), "Downloading"), per_hour):
        # A whole address, because a bare id may begin with a dash.
        url = settings.video_url.replace("*", video_id)
        try:
            _keep(downloader.extract_info(url), settings.root / "videos" / label / video_id)
        except (YoutubeDLError, InputError) as error:
            cause = " ".join(str(error).removeprefix("ERROR:").split())
            reply = cause.replace(video_id, "") if isinstance(error, YoutubeDLError) else ""
            if _RATE_LIMIT.search(reply):
                result.stopped = (
                    f"the site is limiting requests ({cause}). Wait an hour, "
                    "or use --cookies or a lower --per-hour"
                )
                break
            passing = isinstance(error, _BrokenFile) or _PASSING.search(reply)
            (result.failed if passing else result.gone)[video_id] = cause
        in_a_row = in_a_row + 1 if video_id in result.failed else 0
        if in_a_row == _MOST_IN_A_ROW:
            result.stopped = (
                f"{in_a_row} downloads in a row have failed ({result.failed[video_id]}). "
                "Check the connection, and update yt-dlp"
            )
            break
    return result


def _paced(items: Iterable[T], per_hour: float | None) -> Iterator[T]:
    due_s = time.monotonic()
    for item in items:
        if per_hour and (early_s := due_s - time.monotonic()) > 0:
            time.sleep(early_s)
        due_s = time.monotonic() + (3600 / per_hour if per_hour else 0)
        yield item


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
    paths = [Path(one["filepath"]) for one in downloads]
    try:
        if empty := [path for path in paths if not (path.exists() and path.stat().st_size)]:
            raise _BrokenFile(f"{empty[0]}: the download is empty")
        if not (paths[0].suffix in VIDEO_SUFFIXES and has_picture(paths[0])):
            raise InputError(f"{paths[0]}: has no picture")
        if len(paths) > 1:
            try:
                return join_streams(stem.with_suffix(".mp4"), *paths[:2])
            except InputError as error:
                raise _BrokenFile(str(error)) from None
        if downloads[0].get("acodec", (found or {}).get("acodec")) == "none":
            raise InputError(f"{paths[0]}: has no sound track")
        stem.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(paths[0], stem.with_suffix(paths[0].suffix))
    finally:
        for path in paths:
            path.unlink(missing_ok=True)


class _WarningsOnly:
    """yt-dlp's logger. Its errors also arrive as exceptions."""

    def debug(self, message: str) -> None: ...

    def error(self, message: str) -> None: ...

    def warning(self, message: str) -> None:
        warn(f"yt-dlp: {message}")
