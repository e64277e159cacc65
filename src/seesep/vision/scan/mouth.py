"""How fast a mouth opens, from the flow in a small picture of the face. Lengths are face sizes."""

import cv2
import numpy as np

from seesep.vision.pretrained.face_detector import HEAD_SPAN
from seesep.vision.scan.flow import flow_solver, pull_back

_FACE_PX, _FACE_SPAN = 40, 1.2
_EYES_AND_NOSE = 0.27  # around the centre: the part that moves with the head alone
# Below the middle of the mouth, and the spread down: the lower lip and chin, then the upper lip.
_JAW, _UPPER_LIP, _SPREAD_ACROSS = (0.1, 0.05), (-0.15, 0.06), 0.08
# A fit to the mouths that YuNet found: their spread around the centre, and the power of the cue.
_SEARCH_SPREAD, _SEARCH_POWER = 0.17, 10


class MouthMeter:
    """Compares pictures of one face, cut from the same place in successive frames.

    A mouth whose place is not known is taken to be where flow has explained the changes worst so
    far, as teeth and tongue come and go.

    Attributes:
        span: The side of the pictures.
        side_px: The same in their pixels.
    """

    def __init__(self, mouth: np.ndarray | None) -> None:
        self.span = HEAD_SPAN if mouth is None else _FACE_SPAN
        self.side_px, self._solver = round(self.span * _FACE_PX), flow_solver(finest_scale=0)
        self._places = (np.arange(self.side_px) - (self.side_px - 1) / 2) / _FACE_PX
        rigid = np.flatnonzero(np.abs(self._places) < _EYES_AND_NOSE)[::2]
        self._rigid = np.ix_(rigid - 4, rigid)
        self.move_to(mouth)
        self._unexplained = np.full((len(self._down),) * 2, 1e-3)

    def move_to(self, mouth: np.ndarray | None) -> None:
        """Take x and y of the mouth from the centre of the pictures, or None to search for it."""
        across, down = (self._places[::3],) * 2 if mouth is None else mouth[:, None]
        jaw, lip = (self._bells(down + below, spread) for below, spread in (_JAW, _UPPER_LIP))
        self._down, self._across = (jaw - lip) / _FACE_PX, self._bells(across, _SPREAD_ACROSS)
        self._prior = np.exp(-0.5 * (down[:, None] ** 2 + across**2) / _SEARCH_SPREAD**2)

    def __call__(
        self, before: np.ndarray, after: np.ndarray, interval_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far the head moved, then the velocity of opening and the speed of the head."""
        flow = self._solver.calc(before, after, None)  # type: ignore[call-overload]
        rigid = np.sort(flow[self._rigid].reshape(-1, 2), axis=0)
        shift, openings = (
            rigid[len(rigid) // 2] / _FACE_PX,
            self._down @ flow[..., 1] @ self._across.T,
        )
        weights = None
        if openings.size > 1:
            unexplained = cv2.absdiff(before, pull_back(after, flow, before))
            # The root makes a blink count little.
            self._unexplained += np.sqrt(self._across @ unexplained @ self._across.T)
            weights = self._prior * self._unexplained**_SEARCH_POWER
        values = np.average(openings, weights=weights), cv2.norm(shift)
        return shift, np.array(values, np.float32) / interval_s

    def _bells(self, centres: np.ndarray, spread: float) -> np.ndarray:
        weights = np.exp(-0.5 * ((self._places - centres[:, None]) / spread) ** 2) + 1e-12
        return weights / weights.sum(1, keepdims=True)
