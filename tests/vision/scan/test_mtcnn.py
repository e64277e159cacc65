from unittest.mock import patch

import cv2
import numpy as np
import pytest
import torch
from facenet_pytorch import MTCNN

from seesep.checkpoint import load_tensors
from seesep.vision.scan import mtcnn


@pytest.fixture(scope="module")
def reference():
    options = {"thresholds": mtcnn.THRESHOLDS, "factor": mtcnn.PYRAMID_STEP}
    with patch("torch.load", load_tensors):  # the newest torch refuses their format
        return MTCNN(min_face_size=mtcnn.LEAST_FACE_PX, **options).eval()


def drawn_face(picture, x, y, size):
    def blob(across, down, width, height, colour):
        centre = round(x + across * size), round(y + down * size)
        axes = round(width * size), round(height * size)
        cv2.ellipse(picture, centre, axes, 0, 0, 360, colour, -1, cv2.LINE_AA)

    blob(0, -0.12, 0.44, 0.5, (50, 35, 25))
    blob(0, 0, 0.38, 0.5, (220, 175, 150))
    for side in (-1, 1):
        blob(0.17 * side, -0.19, 0.1, 0.02, (80, 55, 40))
        blob(0.17 * side, -0.1, 0.08, 0.035, (235, 230, 225))
        blob(0.17 * side, -0.1, 0.04, 0.04, (40, 30, 25))
    blob(0, 0.1, 0.08, 0.03, (165, 115, 95))
    blob(0, 0.26, 0.14, 0.04, (160, 75, 75))


@pytest.mark.parametrize(("stage", "side"), [("pnet", 31), ("rnet", 24), ("onet", 48)])
def test_each_stage_agrees_with_the_package(reference, stage, side):
    crops = np.random.default_rng(0).integers(0, 256, (40, side, side, 3), np.uint8)
    with torch.no_grad():
        batch = (torch.from_numpy(crops).permute(0, 3, 1, 2) - 127.5) / 128
        *expected, scores = getattr(reference, stage)(batch)
    for own, other in zip(mtcnn._judged(stage, crops), [scores[:, 1], *expected], strict=True):
        np.testing.assert_allclose(own, other, atol=1e-4)


def test_faces_are_found_where_the_package_finds_them(reference):
    picture = np.full((200, 320, 3), 130, np.uint8)
    drawn_face(picture, 80, 100, 100)
    drawn_face(picture, 240, 70, 50)
    picture = cv2.GaussianBlur(picture, None, 1.2)
    edges, _, landmarks = reference.detect(picture, landmarks=True)
    found = mtcnn.find_faces(picture)
    order = found.edges[:, 0].argsort()
    np.testing.assert_allclose(found.edges[order], edges.astype(float), atol=6)
    np.testing.assert_allclose(found.landmarks[order], landmarks.astype(float), atol=5)
    np.testing.assert_allclose(found.landmarks[order, 3:].mean(1), [(80, 126), (240, 83)], atol=4)


def test_a_blank_picture_has_no_face():
    assert mtcnn.find_faces(np.zeros((60, 90, 3), np.uint8)).edges.shape == (0, 4)
