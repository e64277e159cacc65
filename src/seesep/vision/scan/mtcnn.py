"""The face detector MTCNN (Zhang et al. 2016), with the weights of the package facenet-pytorch.

That package's own cascade takes half as long again on a CPU, and seconds to import. A test
compares the two.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.checkpoint import load_tensors

LEAST_FACE_PX, PYRAMID_STEP = 19, 0.65
THRESHOLDS = (0.6, 0.7, 0.85)  # of the three stages
OUTPUT_PX = 48  # the side of what the last stage takes
_PROPOSAL_PX, _PROPOSAL_STRIDE, _REFINEMENT_PX = 12, 2, 24
_POOLS = {"pnet": (2, 0, 0), "rnet": (3, 3, 0), "onet": (3, 3, 2, 0)}  # after each convolution
_OVERLAP_IN_SCALE, _OVERLAP = 0.5, 0.7
_BATCH = 32  # larger ones leave the cache


class Faces(NamedTuple):
    """Attributes:
    edges: Left, top, right and bottom, `(faces, 4)`.
    landmarks: x and y of the eyes, the nose and the corners of the mouth, `(faces, 5, 2)`.
    scores: The probability of a face, `(faces,)`.
    """

    edges: np.ndarray
    landmarks: np.ndarray
    scores: np.ndarray


def find_faces(picture: np.ndarray) -> Faces:
    """Those of an RGB picture, in its pixels."""
    edges = _squared(_proposals(picture))
    if len(edges):
        scores, offsets = _judged("rnet", _crops(picture, edges, _REFINEMENT_PX))
        kept = _strongest(edges, scores, THRESHOLDS[1], _OVERLAP)
        edges = _squared(_corrected(edges[kept], offsets[kept]))
    if not len(edges):
        return Faces(np.empty((0, 4)), np.empty((0, 5, 2)), np.empty(0))
    found = refine_faces(_crops(picture, edges, OUTPUT_PX))
    corners, sides = edges[:, None, :2], edges[:, None, 2:] - edges[:, None, :2]
    edges = (corners + sides * found.edges.reshape(-1, 2, 2)).reshape(-1, 4)
    sure = _distinct(edges, found.scores)
    return Faces(edges[sure], (corners + sides * found.landmarks)[sure], found.scores[sure])


def refine_faces(crops: np.ndarray) -> Faces:
    """The last stage alone, on RGB `(faces, 48, 48, 3)`. Places are in shares of a crop."""
    scores, offsets, landmarks = _judged("onet", crops)
    edges = np.add(offsets, (0, 0, 1, 1))
    return Faces(edges, landmarks.reshape(-1, 2, 5).swapaxes(1, 2), scores)


def _proposals(picture: np.ndarray) -> np.ndarray:
    """The edges of what the first stage takes for a face, at every scale."""
    size, scale, found = np.array(picture.shape[1::-1]), _PROPOSAL_PX / LEAST_FACE_PX, []
    while size.min() * scale >= _PROPOSAL_PX:
        small = cv2.resize(picture, (size * scale + 1).astype(int), interpolation=cv2.INTER_AREA)
        scores, offsets = (one[0] for one in _judged("pnet", small[None]))
        rows, columns = np.nonzero(scores > THRESHOLDS[0])
        corners = _PROPOSAL_STRIDE * np.stack([columns, rows], 1)
        edges = np.hstack([corners, corners + _PROPOSAL_PX]) / scale
        each = np.column_stack([edges, offsets[:, rows, columns].T, scores[rows, columns]])
        found.append(each[_strongest(edges, each[:, 8], 0, _OVERLAP_IN_SCALE)])
        scale *= PYRAMID_STEP
    each = np.vstack([np.empty((0, 9)), *found])
    each = each[_strongest(each[:, :4], each[:, 8], 0, _OVERLAP)]
    return _corrected(each[:, :4], each[:, 4:8])


@cache
def _weights(stage: str) -> dict[str, Tensor]:
    package = find_spec("facenet_pytorch")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'facenet_pytorch'", name="facenet_pytorch")
    return load_tensors(Path(package.origin).with_name("data") / f"{stage}.pt")


@torch.no_grad()
def _judged(stage: str, pictures: np.ndarray) -> list[np.ndarray]:
    """For RGB `(pictures, rows, columns, 3)`: the probability of a face, then the other outputs."""
    batches = torch.from_numpy(pictures).permute(0, 3, 1, 2).split(_BATCH)
    answers = (_forward(stage, (batch - 127.5) / 128) for batch in batches)
    logits, *others = (torch.cat(parts) for parts in zip(*answers, strict=True))
    return [one.numpy() for one in ((logits[:, 1] - logits[:, 0]).sigmoid(), *others)]


def _forward(stage: str, features: Tensor) -> list[Tensor]:
    weights = _weights(stage)

    def layer(name: str, inputs: Tensor) -> Tensor:
        apply = F.conv2d if name.startswith("conv") else F.linear
        return apply(inputs, weights[f"{name}.weight"], weights[f"{name}.bias"])

    for number, pool in enumerate(_POOLS[stage], 1):
        features = F.prelu(layer(f"conv{number}", features), weights[f"prelu{number}.weight"])
        features = F.max_pool2d(features, pool, 2, ceil_mode=True) if pool else features
    if stage != "pnet":
        # The weights come from Caffe and MATLAB, which order the columns first.
        features = layer(f"dense{number + 1}", features.permute(0, 3, 2, 1).flatten(1))
        features = F.prelu(features, weights[f"prelu{number + 1}.weight"])
    heads = sorted({name.split(".")[0] for name in weights if "_" in name})
    return [layer(name, features) for name in heads]


def _crops(picture: np.ndarray, edges: np.ndarray, side_px: int) -> np.ndarray:
    size = np.array(picture.shape[1::-1])
    starts = edges[:, :2].round().astype(int).clip(0, size - 1)
    stops = edges[:, 2:].round().astype(int).clip(starts + 1, size)
    cuts = (picture[y0:y1, x0:x1] for (x0, y0), (x1, y1) in zip(starts, stops, strict=True))
    return np.stack([cv2.resize(cut, (side_px,) * 2, interpolation=cv2.INTER_AREA) for cut in cuts])


def _corrected(edges: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return edges + offsets * np.tile(edges[:, 2:] - edges[:, :2], 2)


def _squared(edges: np.ndarray) -> np.ndarray:
    centres, sides = (edges[:, :2] + edges[:, 2:]) / 2, edges[:, 2:] - edges[:, :2]
    return np.tile(centres, 2) + sides.max(1, keepdims=True) * np.array([-0.5, -0.5, 0.5, 0.5])


def _strongest(edges: np.ndarray, scores: np.ndarray, least: float, overlap: float) -> np.ndarray:
    """Non-maximum suppression, by intersection over union."""
    boxes = np.hstack([edges[:, :2], edges[:, 2:] - edges[:, :2]])
    return np.array(cv2.dnn.NMSBoxes(boxes.tolist(), scores.tolist(), least, overlap), int)


def _distinct(edges: np.ndarray, scores: np.ndarray) -> list[int]:
    """The sure ones, without any that lies mostly within a surer one or holds it."""
    shared = np.minimum(edges[:, None, 2:], edges[:, 2:]) - np.maximum(
        edges[:, None, :2], edges[:, :2]
    )
    areas = shared.clip(0).prod(-1)
    same = areas > _OVERLAP * np.minimum.outer(areas.diagonal(), areas.diagonal())
    kept: list[int] = []
    for at in np.argsort(-scores, kind="stable"):
        if scores[at] > THRESHOLDS[2] and not same[at, kept].any():
            kept.append(at)
    return kept
