"""Undoes dim and pulsing light, which flow takes for motion or for a cut."""

import cv2
import numpy as np

_BRIGHT_QUANTILE, _BRIGHT_LEVEL, _MOST_GAIN = 0.99, 160.0, 4.0
_RETURN = 0.03  # of the way to the usual brightness, in each frame
_ALIKE = 1.3
_DARK_LEVEL = 8  # under it, a grey level says nothing about the light


class Deflicker:
    """Takes grey frames in order, and gives each the brightness of the one before."""

    def __init__(self) -> None:
        self._last: np.ndarray | None = None
        self._gain = 1.0

    def __call__(self, gray: np.ndarray) -> np.ndarray:
        sample = cv2.blur(gray.astype(np.float32), (4, 4))[::4, ::4]
        usual = max(_BRIGHT_LEVEL / max(float(np.quantile(sample, _BRIGHT_QUANTILE)), 1), 1)
        usual = min(usual, _MOST_GAIN)
        if self._last is None:
            self._gain = usual
        elif (lit := np.minimum(sample, self._last) > _DARK_LEVEL).any():
            low, middle, high = np.quantile(self._last[lit] / sample[lit], (0.25, 0.5, 0.75))
            # Light changes all parts alike, and a cut does not.
            self._gain = self._gain * middle if high < _ALIKE * low else usual
        self._gain = min(self._gain ** (1 - _RETURN) * usual**_RETURN, _MOST_GAIN)
        self._last = sample
        return cv2.convertScaleAbs(gray, alpha=self._gain)
