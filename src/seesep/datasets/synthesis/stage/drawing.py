"""Draws a performer. Points are complex numbers, x + iy in body heights from the chest, y down."""

import cmath
import math
from collections.abc import Callable, Sequence

import cv2
import numpy as np

from seesep.datasets.synthesis.stage.gesture import Pose
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS

Colour = Sequence[float]
Hands = tuple[complex, complex]
_SUBPIXEL_BITS = 4
_DARK, _PALE, _WOOD = (30, 24, 20), (235, 232, 225), (95, 60, 35)
EXTENT = (-0.42, -0.40, 0.42, 0.50)  # left, top, right, bottom of everything drawn


class Pen:
    """Anti-aliased shapes at sub-pixel positions, in a frame that can be moved and turned."""

    def __init__(self, canvas: np.ndarray, origin_px: complex, unit_px: complex) -> None:
        self._canvas, self._origin_px, self._unit_px = canvas, origin_px, unit_px

    def moved(self, origin: complex, turn_deg: float = 0.0) -> "Pen":
        unit_px = self._unit_px * cmath.rect(1, math.radians(turn_deg))
        return Pen(self._canvas, self._origin_px + origin * self._unit_px, unit_px)

    def into(self, other: "Pen", point: complex) -> complex:
        """A point of this pen's frame in another's."""
        return (self._origin_px + point * self._unit_px - other._origin_px) / other._unit_px

    def line(self, start: complex, end: complex, width: float, colour: Colour) -> None:
        thickness = max(1, round(width * abs(self._unit_px)))
        cv2.line(
            self._canvas,
            self._at(start),
            self._at(end),
            colour,
            thickness,
            cv2.LINE_AA,
            _SUBPIXEL_BITS,
        )

    def oval(self, centre: complex, half_width: float, half_height: float, colour: Colour) -> None:
        scale = abs(self._unit_px) * (1 << _SUBPIXEL_BITS)
        axes, angle = (
            (round(half_width * scale), round(half_height * scale)),
            math.degrees(cmath.phase(self._unit_px)),
        )
        cv2.ellipse(
            self._canvas,
            self._at(centre),
            axes,
            angle,
            0,
            360,
            colour,
            -1,
            cv2.LINE_AA,
            _SUBPIXEL_BITS,
        )

    def dot(self, centre: complex, radius: float, colour: Colour) -> None:
        self.oval(centre, radius, radius, colour)

    def shape(self, corners: Sequence[complex], colour: Colour) -> None:
        points = np.array([self._at(corner) for corner in corners], np.int32)
        cv2.fillConvexPoly(self._canvas, points, colour, cv2.LINE_AA, _SUBPIXEL_BITS)

    def _at(self, point: complex) -> tuple[int, int]:
        pixel = (self._origin_px + point * self._unit_px) * (1 << _SUBPIXEL_BITS)
        return round(pixel.real), round(pixel.imag)


class Figure:
    """One performer's looks. A `label` of None is a bystander with empty hands."""

    def __init__(self, label: str | None, rng: np.random.Generator) -> None:
        self._instrument = _INSTRUMENTS[label]
        self._shirt, self._print = (rng.uniform(50, 190) + rng.normal(0, 32, 3) for _ in range(2))
        self._skin = (np.array([235, 190, 160]) * rng.uniform(0.45, 1.05)).tolist()
        self._hair = (np.array([150, 110, 60]) * rng.uniform(0.1, 1.2)).tolist()
        colour = INSTRUMENTS[label].colour if label else _DARK
        self._colour = (np.multiply(colour, rng.uniform(0.88, 1.08)) + rng.normal(0, 7, 3)).tolist()
        self._spots = (rng.uniform(-0.11, 0.11, 10) + 1j * rng.uniform(-0.08, 0.42, 10)).tolist()
        self._girth, self._tilt_deg = rng.uniform(0.12, 0.16), rng.normal(0, 4)

    def draw(self, pen: Pen, pose: Pose) -> None:
        body, shirt = pen.moved(complex(pose.sway_x, pose.sway_y)), self._shirt.tolist()
        girth = self._girth
        body.shape([-girth - 0.12j, girth - 0.12j, 0.9 * girth + 0.5j, -0.9 * girth + 0.5j], shirt)
        for spot in self._spots:
            body.dot(spot, 0.016, self._print.tolist())
        head = body.moved(-0.24j + pose.sway_x, 250 * pose.sway_x)
        head.dot(-0.025j, 0.095, self._hair)
        head.oval(0.005j, 0.08, 0.095, self._skin)
        for eye in (-0.032, 0.032):
            head.dot(eye - 0.01j, 0.011, _DARK)
        head.line(-0.022 + 0.052j, 0.022 + 0.052j, 0.008, _DARK)
        held = body.moved(0.1j * (1 - pose.raised), self._tilt_deg)
        hands = [held.into(body, hand) for hand in self._instrument(held, pose, self._colour)]
        for side, hand in zip((-1, 1), hands, strict=True):
            shoulder = side * girth - 0.09j
            elbow = (shoulder + hand) / 2 + side * 0.07 + 0.07j
            body.line(shoulder, elbow, 0.045, (0.8 * self._shirt).tolist())
            body.line(elbow, hand, 0.03, self._skin)
            body.dot(hand, 0.03, self._skin)
            body.dot(hand + 0.012 + 0.008j, 0.009, _DARK)  # a knuckle for trackers to hold
            body.dot(hand - 0.014 - 0.01j, 0.007, _PALE)


def _stringed(pen: Pen, colour: Colour, radius: float, neck: float) -> None:
    """A waisted body at the origin, with a neck along +x."""
    pen.dot(-0.45 * radius, radius, colour)
    pen.dot(0.8 * radius, 0.78 * radius, colour)
    pen.line(0, neck, 0.024, _DARK)
    pen.line(-0.6 * radius - 0.45j * radius, -0.6 * radius + 0.45j * radius, 0.012, _PALE)


def _bowed(
    origin: complex, turn_deg: float, bow_deg: float, radius: float, neck: float
) -> Callable[..., Hands]:
    def draw(pen: Pen, pose: Pose, colour: Colour) -> Hands:
        own = pen.moved(origin, turn_deg + 25 * (1 - pose.raised))
        _stringed(own, colour, radius, neck)
        bow = pen.moved(origin + 0.08j * (1 - pose.raised), bow_deg + pose.inclination_deg)
        frog = -0.2 + 0.13 * pose.stroke
        bow.line(frog, frog + 0.36, 0.012, _PALE)
        return bow.into(pen, frog), own.into(pen, neck * (0.95 - 0.3 * pose.place) + 0.02j)

    return draw


def _plucking_hands(own: Pen, pen: Pen, pose: Pose) -> Hands:
    picking = -0.03 + 0.1j * (pose.stroke - 0.5) + 0.08j * (1 - pose.raised)
    return own.into(pen, picking), own.into(pen, 0.4 - 0.14 * pose.place + 0.02j)


def _guitar(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    own = pen.moved(-0.07 + 0.19j, -20)
    _stringed(own, colour, 0.135, 0.44)
    own.dot(0.05, 0.042, _DARK)
    return _plucking_hands(own, pen, pose)


def _banjo(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    own = pen.moved(-0.05 + 0.16j, -35)
    own.dot(0, 0.15, _DARK)
    own.dot(0, 0.125, colour)
    own.line(0.03, 0.45, 0.026, _WOOD)
    return _plucking_hands(own, pen, pose)


def _fingered(own: Pen, pen: Pen, pose: Pose, length: float, keys: Colour) -> Hands:
    for key in range(5):
        own.dot(length * (0.3 + 0.1 * key), 0.011, keys)
    lift = 0.014j * math.sin(40 * pose.place)
    return own.into(pen, 0.65 * length + 0.035j + lift), own.into(
        pen, 0.35 * length + 0.035j - lift
    )


def _horn(pen: Pen, pose: Pose, turn_deg: float, nod_deg: float) -> Pen:
    return pen.moved(-0.185j, turn_deg + nod_deg * (pose.stroke + 3 * (1 - pose.raised)))


def _flute(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    own = _horn(pen, pose, 174, -7)
    own.line(-0.07, 0.39, 0.042, colour)
    return _fingered(own, pen, pose, 0.39, _DARK)


def _clarinet(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    own = _horn(pen, pose, 68, 6)
    own.line(0, 0.45, 0.05, colour)
    own.shape([0.4 - 0.025j, 0.52 - 0.07j, 0.52 + 0.07j, 0.4 + 0.025j], colour)
    return _fingered(own, pen, pose, 0.5, _PALE)


def _trumpet(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    own = _horn(pen, pose, 5, 8)
    own.line(0, 0.3, 0.032, colour)
    own.line(0.08 + 0.06j, 0.25 + 0.06j, 0.028, colour)
    own.shape([0.25 - 0.015j, 0.39 - 0.1j, 0.39 + 0.1j, 0.25 + 0.015j], colour)
    return _fingered(own, pen, pose, 0.3, _PALE)


def _mallet(pen: Pen, target: complex, height: float) -> complex:
    head, hand = target - 0.17j * height, target - 0.12 - 0.07j - 0.08j * height
    pen.line(hand, head, 0.012, _WOOD)
    pen.dot(head, 0.024, _PALE)
    return hand


def _standing(pen: Pen, pose: Pose) -> Pen:
    """The frame of an instrument that stays where it is while its player moves."""
    return pen.moved(-0.1j * (1 - pose.raised) - complex(pose.sway_x, pose.sway_y))


def _xylophone(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    stand = _standing(pen, pose)
    for bar in range(8):
        x, half = -0.3 + 0.085 * bar, 0.11j - 0.008j * bar
        stand.line(x + 0.32j - half, x + 0.32j + half, 0.055, colour)
    return _mallet(pen, -0.2 + 0.42 * pose.place + 0.27j, pose.stroke), 0.24 + 0.14j


def _drum(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    stand = _standing(pen, pose)
    stand.shape([-0.21 + 0.25j, 0.21 + 0.25j, 0.19 + 0.47j, -0.19 + 0.47j], colour)
    stand.oval(0.25j, 0.21, 0.05, _PALE)
    return _mallet(pen, -0.04 + 0.24j, pose.stroke), 0.22 + 0.16j


def _shaker(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    own = pen.moved(-0.22 + 0.04j + 0.1j * pose.stroke, -95 + 12 * pose.stroke)
    own.line(0, 0.12, 0.022, _WOOD)
    own.oval(0.17, 0.105, 0.08, colour)
    own.line(0.17 - 0.07j, 0.17 + 0.07j, 0.014, _PALE)
    return own.into(pen, 0), 0.2 + 0.25j


def _waving(pen: Pen, pose: Pose, colour: Colour) -> Hands:
    return -0.25 + 0.08 * pose.stroke - 0.08j * pose.stroke, 0.24 + 0.25j * pose.place


_INSTRUMENTS: dict[str | None, Callable[[Pen, Pose, Colour], Hands]] = {
    "violin": _bowed(0.1 - 0.09j, -8, -55, 0.075, 0.29),
    "cello": _bowed(0.02 + 0.27j, -78, 0, 0.145, 0.52),
    "guitar": _guitar,
    "banjo": _banjo,
    "flute": _flute,
    "clarinet": _clarinet,
    "trumpet": _trumpet,
    "xylophone": _xylophone,
    "drum": _drum,
    "shaker": _shaker,
    None: _waving,
}
