"""Puts solos side by side, and films them in the ways that make real videos hard."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import cv2
import numpy as np
import torch
from scipy.signal import oaconvolve
from torch import Tensor

from seesep.media import Box, Collage, Video
from seesep.media.refilming import Joined, Reframed, Relit, Resized, Retimed
from seesep.media.video import Pictures

Filming = Literal[
    "plain",
    "cuts",
    "handheld",
    "zoom",
    "stage_light",
    "title",
    "uneven_rate",
    "offscreen",
    "bystander",
    "turns",
    "hall",
]
_HEIGHT_PX, _ASPECTS = 300, (0.75, 1.8)
_TITLE_S = 2.0
_TURN_S = (1.2, 3.0)
_REVERBERATION_S, _QUIETER_DB = 0.9, 4.0


@dataclass(frozen=True)
class Filmed:
    """A scene in the making.

    Attributes:
        stems: Of the players who are seen and heard, `(players, samples)`.
        boxes: Of these players, in the shot that shows the most of them.
        unseen: Any further sound, `(samples,)`.
    """

    video: Video
    stems: Tensor
    boxes: Sequence[Box]
    unseen: Tensor | float = 0.0


def film(
    panels: Sequence[Video], stems: Tensor, rate_hz: int, how: Filming, rng: np.random.Generator
) -> Filmed:
    """`configs/data/scenes.yaml` explains each way. The panels touch, with no border."""
    panels = list(map(_as_panel, panels))
    if how == "turns":
        panels, stems = _in_turns(panels, stems, rate_hz, rng)
    picture = Collage(panels[:-1] if how == "offscreen" else panels, height=_HEIGHT_PX)
    plain = Filmed(picture, stems, picture.boxes)
    match how:
        case "cuts":
            return replace(plain, video=_with_close_ups(picture))
        case "handheld":
            return replace(plain, video=_handheld(picture, rng))
        case "zoom":
            return replace(plain, video=_zoomed(picture, rng))
        case "stage_light":
            return replace(plain, video=_in_stage_light(picture, rng))
        case "title":
            late = torch.nn.functional.pad(stems, (round(_TITLE_S * rate_hz), 0))
            return replace(plain, video=Joined(_title(picture), picture), stems=late)
        case "uneven_rate":
            kept = rng.random(math.ceil(picture.duration_s * picture.fps) + 2) < 0.65
            video = Retimed(picture, lambda time_s: kept[round(time_s * picture.fps)], hold=False)
            return replace(plain, video=video)
        case "offscreen":
            return replace(plain, stems=stems[:-1], unseen=stems[-1])
        case "bystander":
            return replace(plain, stems=stems[:-1], boxes=picture.boxes[:-1])
        case "hall":
            return replace(plain, stems=_in_a_hall(stems, rate_hz, rng))
    return plain


def _as_panel(video: Video) -> Video:
    """A very wide or very narrow picture is squeezed."""
    width, height = video.size
    size = round(_HEIGHT_PX * float(np.clip(width / height, *_ASPECTS))), _HEIGHT_PX
    return Resized(video, size)


def _with_close_ups(picture: Collage) -> Video:
    """All players for the first half, then each alone, from closer by."""
    (width, height), half_s = picture.size, picture.duration_s / 2

    def view(time_s: float) -> np.ndarray:
        if time_s < half_s:
            return np.eye(2, 3)
        boxes = picture.boxes
        box = boxes[min(int((time_s / half_s - 1) * len(boxes)), len(boxes) - 1)]
        scale = box.w / width
        return np.array([[scale, 0, box.x], [0, scale, 0.35 * (1 - scale) * height]])

    return Reframed(picture, picture.size, view)


def _handheld(picture: Video, rng: np.random.Generator) -> Video:
    """The camera drifts, shakes, rolls and zooms."""
    centre, phases = np.divide(picture.size, 2), rng.uniform(0, 2 * np.pi, (2, 4))
    slow_hz, fast_hz = rng.uniform(0.1, 0.25, 4), rng.uniform(0.8, 1.6, 4)

    def view(time_s: float) -> np.ndarray:
        slow, fast = np.sin(2 * np.pi * np.array([slow_hz, fast_hz]) * time_s + phases)
        across, down, roll, zoom = slow + 0.2 * fast
        matrix = cv2.getRotationMatrix2D(tuple(centre), 0.8 * roll, 0.87 + 0.02 * zoom)
        matrix[:, 2] += 0.07 * centre * (across, down)
        return matrix

    return Reframed(picture, picture.size, view)


def _zoomed(picture: Video, rng: np.random.Generator) -> Video:
    """The camera zooms in or out, from 0.7 to 1.15 times the size."""
    centre, scales = np.divide(picture.size, 2), rng.permutation([1 / 0.7, 1 / 1.15])

    def view(time_s: float) -> np.ndarray:
        scale = float(np.interp(time_s, (0, picture.duration_s), scales))
        return cv2.getRotationMatrix2D(tuple(centre), 0, scale)

    return Reframed(picture, picture.size, view)


def _in_stage_light(picture: Video, rng: np.random.Generator) -> Video:
    """Dim light that pulses, while its colour slowly changes."""
    pulse_hz, phase = rng.uniform(1, 2.5), rng.uniform(0, 2 * np.pi)

    def gains(time_s: float) -> np.ndarray:
        colour = 1 + 0.5 * np.sin(time_s + phase + 2 * np.pi * np.arange(3) / 3)
        return 0.35 * colour * (1 + 0.4 * np.sin(2 * np.pi * pulse_hz * time_s))

    return Relit(picture, gains)


def _title(picture: Video) -> Video:
    (width, height), frames = picture.size, round(_TITLE_S * picture.fps)

    def draw(frame: int) -> np.ndarray:
        canvas = np.full((height, width, 3), 16, np.uint8)
        place = round(width * (0.8 - frame / frames)), height // 2
        return cv2.putText(
            canvas, "An evening of duets", place, cv2.FONT_HERSHEY_DUPLEX, 1.5, (255,) * 3, 3
        )

    return Pictures(draw, frames, frames / _TITLE_S)


def _in_turns(
    panels: Sequence[Video], stems: Tensor, rate_hz: int, rng: np.random.Generator
) -> tuple[list[Video], Tensor]:
    """One sounds at a time. The pictures of the others stand still meanwhile."""
    ends_s = rng.uniform(*_TURN_S, math.ceil(stems.shape[1] / rate_hz / _TURN_S[0]) + 1).cumsum()

    def whose(times_s: np.ndarray | float) -> np.ndarray:
        return np.searchsorted(ends_s, times_s) % len(stems)

    gates = whose(np.arange(stems.shape[1]) / rate_hz) == np.arange(len(stems))[:, None]
    fade = np.hanning(round(0.02 * rate_hz))
    gates = oaconvolve(gates.astype(float), fade[None] / fade.sum(), "same")

    def held(at: int) -> Video:
        return Retimed(panels[at], lambda time_s: bool(whose(time_s) == at), hold=True)

    return [held(at) for at in range(len(panels))], stems * torch.from_numpy(gates).float()


def _in_a_hall(stems: Tensor, rate_hz: int, rng: np.random.Generator) -> Tensor:
    times_s = np.arange(round(_REVERBERATION_S * rate_hz)) / rate_hz
    responses = rng.standard_normal((len(stems), len(times_s))) * 1e-3 ** (
        times_s / _REVERBERATION_S
    )
    responses *= 0.8 / np.linalg.norm(responses, axis=1, keepdims=True)
    responses[:, 0] = 1
    responses *= 10 ** (-_QUIETER_DB / 20 * np.arange(len(stems)))[:, None]
    return torch.from_numpy(
        oaconvolve(stems.numpy(), responses, axes=1)[:, : stems.shape[1]]
    ).float()
