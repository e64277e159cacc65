"""The features that a frozen trunk gives the frames of prepared solos, computed once."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import torch

from seesep.datasets.common.cache import Prepared, fingerprint, writing_cache
from seesep.errors import InputError
from seesep.models.visual_stream import VisualStream
from seesep.runtime.atomic import atomic_path
from seesep.runtime.devices import in_full_precision
from seesep.runtime.progress import track

FORMAT = 1
_AT_ONCE = 32  # frames


@dataclass(frozen=True)
class FeatureCache:
    """Features are float16 `(frames, rows, columns, channels)`, of each frame's middle square.

    Attributes:
        files: By the `stem` of a prepared solo.
        backgrounds: The features of some pictures with no player.
    """

    files: dict[Path, Path]
    backgrounds: np.ndarray

    def of(self, solo: Prepared) -> np.ndarray:
        """Mapped and not read."""
        try:
            return np.load(self.files[solo.stem], mmap_mode="r")
        except (OSError, ValueError, EOFError):
            raise InputError(
                f"{self.files[solo.stem]}: the features of {solo.solo.path} are damaged; "
                "delete this file to have them made again"
            ) from None


def cached_features(
    solos: Sequence[Prepared], backgrounds: np.ndarray, vision: VisualStream, side_px: int
) -> FeatureCache:
    """Compute those that are missing, on the trunk's device. Other weights get another folder."""
    digest = hashlib.sha256(f"{side_px} {vision.mean.tolist()} {vision.std.tolist()}".encode())
    for name, tensor in vision.trunk.state_dict().items():
        digest.update(name.encode() + tensor.float().cpu().numpy().tobytes())
    digest.update(type(vision.trunk).__qualname__.encode())
    folder = solos[0].stem.parent / f"v{FORMAT}-features-{digest.hexdigest()[:16]}"
    files = {
        solo.stem: folder / f"{solo.stem.name}-{fingerprint(solo.stem.with_suffix('.json'))}.npy"
        for solo in solos
    }
    walls = folder / f"backgrounds-{hashlib.sha256(backgrounds.tobytes()).hexdigest()[:16]}.npy"
    wanted = {files[solo.stem]: solo.frames for solo in solos} | {walls: backgrounds.copy}
    if missing := [file for file in wanted if not file.exists()]:
        with writing_cache(folder):
            for file in track(missing, "Computing the features of the frames"):
                if not file.exists():  # whoever held the lock before may have made it
                    with atomic_path(file) as path:
                        np.save(path, _features(wanted[file](), vision, side_px))
    return FeatureCache(files, np.load(walls))


@torch.no_grad()
def _features(frames: np.ndarray, vision: VisualStream, side_px: int) -> np.ndarray:
    side, parts = min(frames.shape[1:3]), []
    top, left = ((length - side) // 2 for length in frames.shape[1:3])
    for first in range(0, len(frames), _AT_ONCE):
        squares = frames[first : first + _AT_ONCE, top : top + side, left : left + side]
        pixels = np.stack([cv2.resize(square, (side_px, side_px)) for square in squares])
        with in_full_precision(vision.mean):
            parts.append(vision.features(torch.from_numpy(pixels).to(vision.mean.device)).half())
    return torch.cat(parts).cpu().numpy()
