"""Whether a player holds their usual posture. One who has put the instrument down does not."""

import cv2
import numpy as np

from seesep.vision.scan.footage import Footage
from seesep.vision.tracking.player import Player

_EVERY_S, _SIDE = 0.2, 12
_USUAL_QUANTILE, _UNUSUAL = 0.7, 2.0  # a distance this many times the usual one is unusual
_LEAST_GREY_LEVELS = 4.0
_LEAST_SAMPLES = 25


def posture_margins(footage: Footage, player: Player, times_s: np.ndarray) -> np.ndarray:
    """Negative where the player's box is far from its median in that shot, and at most 1.

    It is NaN while they are out of view, and takes them to play most of the time.
    """
    margins = np.full(len(times_s), np.nan)
    for one in player.appearances:
        steps, pictures, known_s = footage.steps(one.start_s, one.stop_s), [], []
        steps_s = footage.times_s[steps.start : steps.stop]
        for at in np.unique(steps_s // _EVERY_S, return_index=True)[1]:
            if box := one.track.at(steps_s[at]):
                gray = footage.cells[steps[at]][..., 4].astype(np.float32)
                x, y, w, h = box.scaled(*np.divide(gray.shape[::-1], footage.size)).clipped(
                    gray.shape[::-1]
                )
                small = cv2.resize(
                    gray[y : y + h, x : x + w], (_SIDE, _SIDE), interpolation=cv2.INTER_AREA
                )
                pictures.append(small - small.mean())
                known_s.append(steps_s[at])
        during = (times_s >= one.start_s) & (times_s < one.stop_s)
        margins[during] = 1
        if len(pictures) >= _LEAST_SAMPLES:
            distances = np.abs(pictures - np.median(pictures, axis=0)).mean((1, 2))
            usual = max(np.quantile(distances, _USUAL_QUANTILE), _LEAST_GREY_LEVELS)
            margins[during] = np.interp(times_s[during], known_s, 1 - distances / usual / _UNUSUAL)
    return margins
