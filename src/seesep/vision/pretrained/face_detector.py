"""Finds faces with YuNet (Wu et al., 2023), or else estimates them from the boxes of people."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from seesep.errors import InputError
from seesep.vision.pretrained.detector import Detection
from seesep.vision.pretrained.hub import Model

_LEAST_SCORE = 0.75
HEAD_SPAN = 1.7  # the side of the square at the top of a person's box, in typical face sizes
_TALLEST = 1.5  # of the part of a box that holds the head, in widths


class Face(NamedTuple):
    """A face in one frame.

    Attributes:
        place: x and y of its centre, and its size, in pixels.
        mouth: x and y from the centre, in sizes; None if it is not known.
    """

    place: np.ndarray
    mouth: np.ndarray | None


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


def estimated_faces(detections: Sequence[Detection]) -> list[Face]:
    """The head of each person is somewhere in a square at the top of their box."""
    faces = []
    for edges in (detection.edges for detection in detections if detection.kind == "person"):
        width, height = edges[2:] - edges[:2]
        side = min(np.sqrt(width * min(height, _TALLEST * width)), height)
        place = np.array([edges[::2].mean(), edges[1] + side / 2, side / HEAD_SPAN])
        faces.append(Face(place, None))
    return faces
