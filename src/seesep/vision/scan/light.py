"""Undoes dim and pulsing light, which flow takes for motion or for a cut."""

import cv2
import numpy as np

_BRIGHT_QUANTILE, _BRIGHT_LEVEL, _MOST_GAIN = 0.99, 160.0, 4.0
_RETURN = 0.03  # of the way to the usual brightness, in each frame
_ALIKE, _SAMPLE_PX = 1.3, 2
_DARK_LEVEL = 8  # under it, a grey level says nothing about the light


class Deflicker:
    """Takes grey frames in order, and gives the gain that makes each as bright as the last."""

    def __init__(self) -> None:
        self._last: np.ndarray | None = None
        self._gain = 1.0

    def __call__(self, gray: np.ndarray) -> float:
        sample = cv2.boxFilter(gray, cv2.CV_32F, (_SAMPLE_PX,) * 2)[
            ::_SAMPLE_PX, ::_SAMPLE_PX
        ].ravel()
        usual = max(_BRIGHT_LEVEL / max(_quantiles(sample, _BRIGHT_QUANTILE)[0], 1), 1)
        usual = min(usual, _MOST_GAIN)
        if self._last is None:
            self._gain = usual
        elif (lit := np.minimum(sample, self._last) > _DARK_LEVEL).any():
            low, middle, high = _quantiles(self._last[lit] / sample[lit], 0.25, 0.5, 0.75)
            # Light changes all parts alike, and a cut does not.
            self._gain = self._gain * middle if high < _ALIKE * low else usual
        self._gain = min(self._gain ** (1 - _RETURN) * usual**_RETURN, _MOST_GAIN)
        self._last = sample
        return self._gain


def _quantiles(values: np.ndarray, *shares: float) -> list[float]:
    """NumPy's own function takes ten times as long on so few values."""
    return np.sort(values)[[int(share * len(values)) for share in shares]].tolist()
