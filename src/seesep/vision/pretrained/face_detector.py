"""Finds faces with YuNet (Wu et al., 2023), or else estimates them from the boxes of people."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from seesep.errors import InputError
from seesep.vision.pretrained.detector import Detection, area
from seesep.vision.pretrained.hub import Model

_LEAST_SCORE = 0.75
# Medians over 60 faces that YuNet found in boxes of people. The size is a share of the box's side,
# and grows with the box's share of the frame. The others are in face sizes.
_SIZE, _SIZE_PER_AREA, _BELOW_TOP, _MOUTH_BELOW = 0.21, 0.31, 0.7, 0.24


class Face(NamedTuple):
    """A face in one frame.

    Attributes:
        place: x and y of its centre, and its size, in pixels.
        mouth: x and y from the centre, in sizes.
    """

    place: np.ndarray
    mouth: np.ndarray


class FaceDetector:
    """One for each thread."""

    def __init__(self, model: Model) -> None:
        log = cv2.utils.logging
        level = log.getLogLevel()
        log.setLogLevel(log.LOG_LEVEL_ERROR)  # it warns of a target that nobody has set
        try:
            content = np.fromfile(model.path, np.uint8)  # OpenCV cannot open every file name
            self._network = cv2.FaceDetectorYN.create(
                "onnx", content, np.empty(0, np.uint8), (320, 320), _LEAST_SCORE
            )
        except cv2.error:
            raise InputError(f"{model.name}: not YuNet as an ONNX file") from None
        finally:
            log.setLogLevel(level)

    def __call__(self, frame: np.ndarray) -> list[Face]:
        """The faces of an RGB frame, the largest first."""
        padded = np.pad(frame[..., ::-1], [(0, -side % 32) for side in frame.shape[:2]] + [(0, 0)])
        self._network.setInputSize(padded.shape[1::-1])
        rows, faces = self._network.detect(padded)[1], []
        for row in () if rows is None else rows:
            centre, size = row[:2] + row[2:4] / 2, row[2:4].max()
            mouth = (row[10:12] + row[12:14]) / 2
            faces.append(Face(np.array([*centre, size], float), (mouth - centre) / size))
        return sorted(faces, key=lambda face: -face.place[2])


def estimated_faces(detections: Sequence[Detection], size: tuple[int, int]) -> list[Face]:
    """The head of each person is taken to be at the top of their box."""
    faces = []
    for edges in (detection.edges for detection in detections if detection.kind == "person"):
        side = (_SIZE + _SIZE_PER_AREA * area(edges) / (size[0] * size[1])) * np.sqrt(area(edges))
        place = np.array([edges[::2].mean(), edges[1] + _BELOW_TOP * side, side])
        faces.append(Face(place, np.array([0, _MOUTH_BELOW])))
    return faces
