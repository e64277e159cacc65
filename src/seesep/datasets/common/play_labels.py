"""Solos as training material for play/non-play: flow features, and labels from their own sound."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from seesep.datasets.base import Solo
from seesep.errors import InputError, warn
from seesep.media import Audio
from seesep.pitch.frames import framed_blocks
from seesep.pitch.scale import HOP_S
from seesep.pitch.yin import yin
from seesep.runtime.progress import track
from seesep.scene import Scene
from seesep.vision.motion.playing import PlayingClassifier, PlayingSettings
from seesep.vision.motion.playing_features import STEP_S, playing_features
from seesep.vision.tracking import players

_LEVEL_SAMPLES = 1024
_AUDIBLE_DB = 26.0  # under the loud frames
_LOUD_PERCENTILE = 95
_MEDIAN_FRAMES = 21
_PITCHED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class LabelledSolo:
    """`features` is `(FEATURES, steps)` and `playing` a boolean `(steps,)`."""

    id: str
    features: np.ndarray
    playing: np.ndarray


def piece_of(solo_id: str) -> str:
    """What is left out together: an id up to its last slash, which is a piece or else a class."""
    return solo_id.rpartition("/")[0] or solo_id


def heard_playing(audio: Audio) -> np.ndarray:
    """Whether a solo sounds in each 10 ms frame: where a pitch is detected (section 2.1.4).

    A median filter stands in for the paper's corrections by hand. A source that mostly has no
    single pitch, such as a drum, is labelled by its level alone.
    """
    level = np.concatenate(
        [block.std(1).numpy() for _, block in framed_blocks(audio, _LEVEL_SAMPLES)]
    )
    audible = level > np.percentile(level, _LOUD_PERCENTILE) * 10 ** (-_AUDIBLE_DB / 20)
    pitched = audible & (yin(audio).numpy() > 0)
    playing = pitched if pitched.sum() >= _PITCHED_SHARE * audible.sum() else audible
    return median_filter(playing, _MEDIAN_FRAMES, mode="nearest")


def label_solos(solos: Sequence[Solo]) -> list[LabelledSolo]:
    """Features and labels of each solo's span. An unusable one is left out, with a warning."""
    labelled = []
    for solo in track(solos, "Watching the solos"):
        try:
            labelled.append(_label(solo))
        except InputError as error:
            warn(f"{error}; left out")
    return labelled


def fit_on_solos(
    solos: Iterable[LabelledSolo],
    settings: PlayingSettings,
    seed: int,
    without: Collection[str] = (),
) -> PlayingClassifier:
    """Fit a classifier on all solos but those of the pieces in `without`."""
    kept = [solo for solo in solos if piece_of(solo.id) not in without]
    if not kept:
        outside = f" outside {', '.join(sorted(without))}" if without else ""
        raise InputError(f"there is no usable solo{outside} to learn play/non-play from")
    features, playing = [solo.features for solo in kept], [solo.playing for solo in kept]
    return PlayingClassifier.fit(features, playing, settings, seed)


def _label(solo: Solo) -> LabelledSolo:
    recording = solo.open()
    scene = Scene(recording.audio, recording.video, source_count=1, name=str(solo.path))
    if scene.video is None:
        raise InputError(f"{solo.path}: has no picture")
    features = playing_features(scene, [players(scene)[0].track])[0]
    playing = heard_playing(scene.audio)[:: round(STEP_S / HOP_S)]
    steps = min(features.shape[1], len(playing))
    kept = slice(*(math.ceil(share * steps) for share in solo.span))
    return LabelledSolo(solo.id, features[:, kept], playing[kept])
