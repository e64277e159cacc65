"""VEGAS (Zhou et al., 2018): short clips of ten natural sounds, cut from AudioSet."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from seesep.datasets.base import Solo, Split
from seesep.datasets.common.cache import SeparatePicture, fingerprint
from seesep.datasets.common.solos import SoloDataset
from seesep.datasets.folder import FolderSettings, video_files
from seesep.errors import InputError
from seesep.media import Recording, Video, open_video, read_audio
from seesep.media.tables import is_number, read_rows
from seesep.media.text import is_clutter

_NUMBERED = re.compile(r"video_(\d+)")
_ID_LENGTH = 11
_TIME_COLUMN = re.compile("start|end|begin|stop|from|sec|time", re.IGNORECASE)
_ID_COLUMNS = ("yt|youtube", "id|video|url")  # the first that a name matches
_ID = re.compile(r"[\w-]{11}", re.ASCII)


@dataclass(frozen=True)
class _SoundAndVideo(SeparatePicture):
    sound: Path
    video: Path

    def __call__(self) -> Recording:
        audio = read_audio(self.sound)
        return Recording(audio, self.picture().excerpt(0.0, audio.duration_s), 0.0)

    def picture(self) -> Video:
        return open_video(self.video)

    def fingerprint(self) -> str | None:
        return fingerprint(self.video)


def read_origins(path: Path) -> list[str]:
    """The YouTube id of each clip in a `video_info.csv`, whose row n is `video_n`, from 0."""
    rows, origins = read_rows(path), list[str]()
    header = next((row.cells for row in rows if _is_header(row.cells)), None)
    column = None if header is None else _id_column(header)
    if header is not None:
        rows = rows[[row.cells for row in rows].index(header) :]
    for line, cells in (row for row in rows if row.cells != header):
        at = column or 0
        # A spreadsheet or a data frame may have put a row number or an empty cell first.
        if not at and ((cells[0].isdecimal() and len(cells[0]) < _ID_LENGTH) or not cells[0]):
            at = 1
        name, times = "".join(cells[at : at + 1]), sum(map(is_number, cells[:at] + cells[at + 1 :]))
        # A first row with bad times must not pass for a title: every later row would shift.
        if name and (times >= 2 or (_ID.fullmatch(name) and (header or len(cells) >= 3))):
            origins.append(name)
        elif origins or header or (times and len(cells) >= 3):
            raise InputError(f"{path}: line {line} is not YTID, start_second, end_second")
    if not origins:
        raise InputError(f"{path}: has no row of YTID, start_second, end_second")
    return origins


def _is_header(cells: list[str]) -> bool:
    named = sum(bool(_TIME_COLUMN.search(cell)) for cell in cells) >= 2 or "YTID" in cells
    return named and not any(map(is_number, cells))


def _id_column(header: list[str]) -> int | None:
    for pattern in _ID_COLUMNS:
        named = [name for name in header if re.search(pattern, name, re.IGNORECASE)]
        if named := [name for name in named if not _TIME_COLUMN.search(name)]:
            return header.index(max(named, key=len))
    return None


class Vegas(SoloDataset[FolderSettings]):
    """`<class>/videos/video_N.mp4`, with the sound of `<class>/audios/video_N.wav` if it is there.

    Clips that `video_info.csv` traces to one YouTube video stay in one split.
    """

    settings_type = FolderSettings

    def solos(self, split: Split) -> list[Solo]:
        return self.settings.split.select(self._clips.values(), split)

    def video_key(self, solo: Solo) -> str:
        return self._clips[solo.id][0]

    def online_id(self, solo: Solo) -> str | None:
        return key if _ID.fullmatch(key := self.video_key(solo)) else None

    @cached_property
    def _clips(self) -> dict[str, tuple[str, Solo]]:
        root, clips = self.settings.root, dict[str, tuple[str, Solo]]()
        if not root.is_dir():
            raise InputError(f"{root}: no such folder (data.root); unpack VEGAS there")
        # The archive may have been unpacked into a folder of its own.
        for videos in sorted(root.glob("*/videos")) or sorted(root.glob("*/*/videos")):
            folder, table = videos.parent, videos.parent / "video_info.csv"
            if is_clutter(folder) or (folder.parent != root and is_clutter(folder.parent)):
                continue
            origins = read_origins(table) if table.exists() else []
            for video in video_files(videos):
                name = key = f"{folder.name}/{video.stem}"
                if origins and (numbered := _NUMBERED.fullmatch(video.stem)):
                    if int(numbered[1]) >= len(origins):
                        raise InputError(f"{table}: has {len(origins)} rows, none for {video.name}")
                    key = origins[int(numbered[1])]
                sound = folder / "audios" / f"{video.stem}.wav"
                opener = _SoundAndVideo(sound, video) if sound.exists() else None
                solo = Solo(name, folder.name, sound if opener else video, opener=opener)
                clips.setdefault(name, (key, solo))
        if not clips:
            raise InputError(f"{root}: has no clips laid out as <class>/videos/video_00000.mp4")
        return clips


DATASET = Vegas
