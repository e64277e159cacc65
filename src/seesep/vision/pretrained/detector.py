"""Finds people, animals and vehicles in a frame, with DETR (Carion et al., 2020)."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from seesep.media.video import fitted_size, resized
from seesep.vision.pretrained.hub import Model
from seesep.vision.pretrained.network import run_network

Kind = Literal["person", "animal", "vehicle", "motion"]
_NAMES: dict[Kind, str] = {
    "person": "person",
    "animal": "bird cat dog horse sheep cow elephant bear",
    "vehicle": "car motorcycle motorbike airplane aeroplane bus train truck",
}
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_PIXELS = 448 * 252
_LEAST_SCORE = 0.75
_NESTED = 0.8  # of the smaller box
_LEAST_AREA_SHARE = 0.05  # of the largest box; smaller ones are far in the background


class Detection(NamedTuple):
    """Something that may make a sound.

    Attributes:
        edges: Left, top, right and bottom, in pixels.
        score: From 0 to 1: the detector's probability, or how lively a motion is.
    """

    edges: np.ndarray
    kind: Kind
    score: float


def detect(model: Model, frame: np.ndarray) -> list[Detection]:
    """Those of an RGB frame, the surest first."""
    size = frame.shape[1], frame.shape[0]
    small = resized(frame, fitted_size(size, _PIXELS, enlarge=True), False)
    logits, boxes, names = run_network(model, "AutoModelForObjectDetection", small, _answer)
    # DETR has a last class for "nothing". Its successors score each class alone.
    chances = logits.softmax(-1)[:, :-1] if logits.shape[1] > len(names) else logits.sigmoid()
    found = []
    for score, number, box in zip(*chances.max(1), boxes.numpy(), strict=True):
        if score > _LEAST_SCORE and (kind := _KINDS.get(names[int(number)].lower())):
            corners = np.clip([box[:2] - box[2:] / 2, box[:2] + box[2:] / 2], 0, 1) * size
            found.append(Detection(corners.ravel(), kind, float(score)))
    found.sort(key=lambda detection: -detection.score)
    return [found[index] for index in distinct([detection.edges for detection in found])]


def distinct(boxes: Sequence[np.ndarray]) -> list[int]:
    """The numbers of the boxes that are neither tiny nor nested with an earlier one."""
    kept: list[int] = []
    for index, box in enumerate(boxes):
        nested = (
            shared_area(box, boxes[other]) > _NESTED * min(area(box), area(boxes[other]))
            for other in kept
        )
        kept += [] if any(nested) else [index]
    largest = max((area(boxes[index]) for index in kept), default=0)
    return [index for index in kept if area(boxes[index]) > _LEAST_AREA_SHARE * largest]


def area(edges: np.ndarray) -> float:
    """Of a box with these left, top, right and bottom edges."""
    return float(np.prod(np.clip(edges[2:] - edges[:2], 0, None)))


def shared_area(first: np.ndarray, second: np.ndarray) -> float:
    """The `area` of the intersection."""
    return area(np.concatenate([np.maximum(first, second)[:2], np.minimum(first, second)[2:]]))


def _answer(network: Any, pixels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, Any]:
    answer = network(pixel_values=pixels)
    return answer.logits[0].float(), answer.pred_boxes[0].float(), network.config.id2label
