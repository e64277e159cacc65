"""How fast a mouth opens, from the flow in a small picture of the face."""

import cv2
import numpy as np

from seesep.vision.scan.flow import flow_solver

PATCH_PX, PATCH_SPAN = 48, 1.2  # the side of the picture, in pixels and in face sizes
_FACE_PX = PATCH_PX / PATCH_SPAN
_EYES_AND_NOSE = np.s_[10:29:2, 13:35:2]  # the part that moves with the head alone
# Below the middle of the mouth, and the spread down: the lower lip and chin, then the upper lip.
_JAW, _UPPER_LIP = (0.1, 0.05), (-0.15, 0.06)
_SPREAD_ACROSS, _ESTIMATED_WIDTH = 0.08, 2.0
_POSITIONS = (np.arange(PATCH_PX, dtype=np.float32) - (PATCH_PX - 1) / 2) / _FACE_PX


class MouthMeter:
    """Compares two pictures of a face, both cut from the same place in successive frames."""

    def __init__(self, *, estimated: bool = False) -> None:
        """The place of an `estimated` mouth is rough, so a wider part of the face is measured."""
        self._solver, self._width = flow_solver(finest_scale=0), _ESTIMATED_WIDTH**estimated

    def __call__(
        self, before: np.ndarray, after: np.ndarray, mouth: np.ndarray, interval_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far the head moved, then the velocity of opening and the speed of the head.

        Lengths are in face sizes. `mouth` is x and y from the centre of the grey pictures.
        """
        flow = self._solver.calc(before, after, None) / _FACE_PX  # type: ignore[call-overload]
        shift = np.median(flow[_EYES_AND_NOSE].reshape(-1, 2), axis=0)
        jaw, lip = (
            _bell(mouth[1] + below, self._width * spread) for below, spread in (_JAW, _UPPER_LIP)
        )
        opening = (jaw - lip) @ flow[..., 1] @ _bell(mouth[0], self._width * _SPREAD_ACROSS)
        return shift, np.array([opening, cv2.norm(shift)], np.float32) / interval_s


def _bell(centre: float, spread: float) -> np.ndarray:
    weights = np.exp(-0.5 * ((_POSITIONS - centre) / spread) ** 2) + 1e-12
    return weights / weights.sum()
