"""Finds people, animals and vehicles in a frame, with DETR (Carion et al., 2020)."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from seesep.media.video import Size, fitted_size, resized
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


def detect(model: Model, frames: Sequence[np.ndarray]) -> list[list[Detection]]:
    """Those of each RGB frame, the surest first. The frames have one size."""
    size = frames[0].shape[1], frames[0].shape[0]
    small = [resized(frame, fitted_size(size, _PIXELS, enlarge=True), False) for frame in frames]
    *answers, names = run_network(model, "AutoModelForObjectDetection", np.stack(small), _answer)
    return [_detections(logits, boxes, names, size) for logits, boxes in zip(*answers, strict=True)]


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


def _detections(
    logits: torch.Tensor, boxes: torch.Tensor, names: Mapping[int, str], size: Size
) -> list[Detection]:
    # DETR has a last class for "nothing". Its successors score each class alone.
    chances = logits.softmax(-1)[:, :-1] if logits.shape[1] > len(names) else logits.sigmoid()
    found = []
    for score, number, box in zip(*chances.max(1), boxes.numpy(), strict=True):
        if score > _LEAST_SCORE and (kind := _KINDS.get(names[int(number)].lower())):
            corners = np.clip([box[:2] - box[2:] / 2, box[:2] + box[2:] / 2], 0, 1) * size
            found.append(Detection(corners.ravel(), kind, float(score)))
    found.sort(key=lambda detection: -detection.score)
    return [found[index] for index in distinct([detection.edges for detection in found])]


def _answer(network: Any, pixels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, Any]:
    answer = network(pixel_values=pixels)
    return answer.logits.float().cpu(), answer.pred_boxes.float().cpu(), network.config.id2label
