"""The whole sound of a solo, decoded once for all the test mixtures that are cut from it.

Unlike training's prepared copy it is float32, so scores are those of the file itself.
"""

import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from seesep.datasets.base import Solo
from seesep.datasets.common.cache import SeparatePicture, fingerprint, stem_name
from seesep.errors import InputError, OutputError
from seesep.media import Video
from seesep.media.text import read_json
from seesep.media.video_file import open_video
from seesep.runtime.atomic import atomic_path, write_json

FORMAT = 1


@dataclass(frozen=True)
class Decoded:
    """A solo whose sound is in a file of samples.

    Attributes:
        rms: Of the whole recording, over all of its channels.
        start_s: Where its first sample lies on the clock of the picture.
    """

    solo: Solo
    path: Path
    rate_hz: int
    duration_s: float
    rms: float
    start_s: float

    def sound(self, start_s: float, duration_s: float) -> Tensor:
        """A mono excerpt, `(samples,)`, with silence after the end."""
        first, count = round(start_s * self.rate_hz), max(1, round(duration_s * self.rate_hz))
        cut = np.load(self.path, mmap_mode="r")[first : first + count]
        return torch.from_numpy(np.pad(cut, (0, count - len(cut))))

    def picture(self) -> Video:
        """The whole picture, on the clock of the sound."""
        opener = self.solo.opener
        whole = (
            opener.picture() if isinstance(opener, SeparatePicture) else open_video(self.solo.path)
        )
        return whole.excerpt(self.start_s, self.duration_s)


class DecodedSolos:
    """Keeps decoded solos under `root`, or until the process ends if that cannot be written."""

    def __init__(self, root: Path, rate_hz: int, *, needs_picture: bool = True) -> None:
        self._folder, self._rate_hz = root / f"v{FORMAT}-{rate_hz}hz-decoded", rate_hz
        self._known: dict[str, Decoded] = {}
        self._needs_picture = needs_picture

    def __call__(self, solo: Solo) -> Decoded:
        if solo.id not in self._known:
            stem = self._folder / stem_name(solo)
            self._known[solo.id] = self._stored(solo, stem) or self._decode(solo, stem)
        return self._known[solo.id]

    def _stored(self, solo: Solo, stem: Path) -> Decoded | None:
        with suppress(InputError, OSError, KeyError, TypeError):
            entry, path = read_json(stem.with_suffix(".json")), stem.with_suffix(".npy")
            stored = entry["format"], entry["source"], entry["bytes"]
            if stored == (FORMAT, fingerprint(solo.path), path.stat().st_size):
                return Decoded(solo, path, self._rate_hz, **entry["facts"])
        return None

    def _decode(self, solo: Solo, stem: Path) -> Decoded:
        source, recording = fingerprint(solo.path), solo.open()
        if recording.video is None and self._needs_picture:
            raise InputError(f"{solo.path}: has no picture")
        audio, path = recording.audio, stem.with_suffix(".npy")
        sound = audio.mono(self._rate_hz).numpy()
        facts = {"duration_s": audio.duration_s, "rms": audio.rms(), "start_s": recording.start_s}
        try:
            # Jobs that do this at once write the same bytes, so they need no lock.
            entry = {"format": FORMAT, "source": source, "bytes": _save(path, sound)}
            write_json(stem.with_suffix(".json"), entry | {"facts": facts})
        except OutputError:
            path = Path(tempfile.mkdtemp(dir=_scratch().name), path.name)
            _save(path, sound)
        return Decoded(solo, path, self._rate_hz, **facts)


def _save(path: Path, sound: np.ndarray) -> int:
    with atomic_path(path) as partial:
        np.save(partial, sound)
    return path.stat().st_size


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="seesep-")
