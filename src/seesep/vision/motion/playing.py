"""Play/non-play from flow features by an RBF support vector machine (Dinesh et al. 2017, 2.1.4)."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import cdist

from seesep.config import Settings
from seesep.errors import InputError
from seesep.runtime.atomic import atomic_path
from seesep.vision.motion.playing_features import FEATURES, STEP_S

SHIPPED_PATH = Path(__file__).with_name("playing.npz")
_BLOCK_STEPS = 1024


class PlayingSettings(Settings):
    """See `configs/method/pitch_streams.yaml`."""

    penalty: PositiveFloat
    most_frames: PositiveInt
    average_s: NonNegativeFloat
    posture: bool
    heard_floor: NonNegativeInt
    leave_one_piece_out: bool


@dataclass(frozen=True, eq=False)
class PlayingClassifier:
    """A fitted support vector machine as plain arrays.

    Attributes:
        average_s: Features are first averaged over this long, `()`.
        centre: Subtracted from the features, `(FEATURES,)`.
        scale: Then divides them, `(FEATURES,)`; the kernel is `exp(-distance^2)` in these units.
        support: The support vectors, `(vectors, FEATURES)`.
        weights: Their signed dual coefficients, `(vectors,)`.
        bias: The intercept, `()`.
    """

    average_s: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    support: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    def __post_init__(self) -> None:
        shapes = [array.shape for array in self.arrays().values()]
        vectors = self.weights.size
        if shapes != [(), (FEATURES,), (FEATURES,), (vectors, FEATURES), (vectors,), ()]:
            raise ValueError(f"a play/non-play classifier cannot have the shapes {shapes}")

    @classmethod
    def fit(
        cls,
        features: Sequence[np.ndarray],
        playing: Sequence[np.ndarray],
        settings: PlayingSettings,
        seed: int,
    ) -> "PlayingClassifier":
        """Fit on each solo's `(FEATURES, steps)` features and boolean `(steps,)` labels.

        The kernel's scale is automatic: features are standardised, and gamma is `1 / FEATURES`.
        """
        from sklearn.svm import SVC  # slow to import, and not needed to predict

        samples = np.hstack([_averaged(one, settings.average_s) for one in features]).T
        chosen = np.random.default_rng(seed).permutation(len(samples))[: settings.most_frames]
        samples, labels = samples[chosen].astype(np.float64), np.hstack(playing)[chosen]
        if labels.all() or not labels.any():
            lacking = "rest" if labels.any() else "playing"
            raise InputError(f"the solos hold no {lacking}, so play/non-play cannot be learned")
        centre, scale = samples.mean(0), np.maximum(samples.std(0), 1e-6) * np.sqrt(FEATURES)
        svm = SVC(C=settings.penalty, gamma=1.0).fit((samples - centre) / scale, labels)
        arrays = centre, scale, svm.support_vectors_, svm.dual_coef_[0], svm.intercept_[0]
        return cls(*(np.asarray(array, np.float32) for array in (settings.average_s, *arrays)))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "PlayingClassifier":
        """The reverse of `arrays`."""
        if set(arrays) != set(cls.__annotations__):
            raise ValueError(f"a play/non-play classifier cannot have the parts {sorted(arrays)}")
        return cls(**arrays)

    def arrays(self) -> dict[str, Any]:
        """All that there is to store."""
        return asdict(self)

    def save(self, path: Path) -> None:
        """Write the arrays as an `.npz` file, the form in which the default one is shipped."""
        with atomic_path(path) as partial:
            np.savez_compressed(partial, **self.arrays())

    def margins(self, features: np.ndarray) -> np.ndarray:
        """Decision values `(..., steps)` of `(..., FEATURES, steps)`: positive means playing."""
        features = _averaged(features, float(self.average_s))
        samples = (np.moveaxis(features, -2, -1).reshape(-1, FEATURES) - self.centre) / self.scale
        blocks = np.array_split(samples, len(samples) // _BLOCK_STEPS + 1)
        sums = [
            np.exp(-cdist(block, self.support, "sqeuclidean")) @ self.weights for block in blocks
        ]
        return np.concatenate(sums).reshape(*features.shape[:-2], features.shape[-1]) + self.bias


def _averaged(features: np.ndarray, length_s: float) -> np.ndarray:
    steps = 2 * round(length_s / STEP_S / 2) + 1
    return uniform_filter1d(features, steps, axis=-1, mode="nearest")


@cache
def shipped_classifier(*, averaged: bool = True) -> PlayingClassifier:
    """A classifier of the package, fitted on rendered performers: ours, or on single frames."""
    with np.load(SHIPPED_PATH if averaged else SHIPPED_PATH.with_stem("playing_frames")) as arrays:
        return PlayingClassifier.from_arrays(dict(arrays))
