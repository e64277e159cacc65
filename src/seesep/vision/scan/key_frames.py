"""Keeps a few whole frames of each shot, and finds the people and faces in them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import cv2
import numpy as np

from seesep.media.video import Render, Size, fitted_size
from seesep.runtime.array_file import ArrayFile
from seesep.vision.pretrained.detector import Detection, detect
from seesep.vision.pretrained.face_detector import FaceDetector, estimated_faces
from seesep.vision.pretrained.hub import Model
from seesep.vision.pretrained.network import batch_size
from seesep.vision.scan.faces import FaceTracker
from seesep.vision.scan.shots import changed_share, thumbnail

FRAME_PIXELS = 640 * 360
_GAPS_S = (0.3, 1.5, 3.0, 4.0)  # after a cut, then between key frames; the last repeats
_FACE_GAP_S = 1.0
_SAME_VIEW, _REMEMBERED = 0.06, 64  # the share of a thumbnail that changed; views


class KeyFrame(NamedTuple):
    """A whole frame.

    Attributes:
        view: The number of its picture. Frames that hardly differ share one, and its detections.
        detections: In pixels of the video. They are complete after `KeyFrameReader.flush`.
    """

    time_s: float
    view: int
    detections: list[Detection]


class KeyFrameReader:
    """Takes the frames in order.

    Attributes:
        pictures: Each view as a JPEG file.
    """

    def __init__(self, size: Size, models: Mapping[str, Model]) -> None:
        self._size, self._frame_size = size, fitted_size(size, FRAME_PIXELS)
        self._detector = models.get("detector")
        self._find_faces = FaceDetector(models["faces"]) if "faces" in models else None
        self.faces = FaceTracker(size)
        self.frames: list[KeyFrame] = []
        self.pictures = ArrayFile()
        self._views: list[tuple[np.ndarray, KeyFrame]] = []
        self._undetected: list[tuple[np.ndarray, KeyFrame]] = []
        self._due_s = self._faces_due_s = -math.inf
        self._in_shot = 0

    def push(self, time_s: float, render: Render, gray: np.ndarray, cut: bool) -> None:
        """Take a frame, its grey picture, and whether it begins a shot."""
        if cut:
            self.faces.cut()
            self._in_shot, self._due_s = 0, self.frames[-1].time_s + _GAPS_S[0]
            self._faces_due_s = self._due_s
        self.faces.follow(time_s, gray)
        if time_s >= self._due_s:
            self._keep(time_s, render, thumbnail(gray))
        if self._find_faces and time_s >= self._faces_due_s:
            faces = self._find_faces(render(self._frame_size, False))
            self.faces.correct(time_s, faces, self._size[0] / self._frame_size[0])
            self._faces_due_s = time_s + _FACE_GAP_S

    def flush(self) -> None:
        """Run the detector on the frames that wait for a full batch."""
        if not (self._detector and self._undetected):
            return
        frames, keys = zip(*self._undetected, strict=True)
        scale, self._undetected = self._size[0] / self._frame_size[0], []
        for key, found in zip(keys, detect(self._detector, frames), strict=True):
            key.detections.extend(one._replace(edges=one.edges * scale) for one in found)

    def _keep(self, time_s: float, render: Render, small: np.ndarray) -> None:
        alike = (key for other, key in self._views if changed_share(other, small) < _SAME_VIEW)
        if (key := next(alike, None)) is None:
            frame, key = render(self._frame_size, False), KeyFrame(time_s, len(self.pictures), [])
            if self._detector:
                self._undetected.append((frame, key))
                # With no face model, the faces of this frame are estimated from its detections.
                if self._find_faces is None or len(self._undetected) == batch_size(self._detector):
                    self.flush()
            self.pictures.append(cv2.imencode(".jpg", frame, (cv2.IMWRITE_JPEG_QUALITY, 95))[1])
            self._views = [(small, key), *self._views[: _REMEMBERED - 1]]
        self.frames.append(key._replace(time_s=time_s))
        if self._find_faces is None:
            self.faces.correct(time_s, estimated_faces(key.detections), 1)
        self._in_shot += 1
        self._due_s = time_s + _GAPS_S[min(self._in_shot, len(_GAPS_S) - 1)]
