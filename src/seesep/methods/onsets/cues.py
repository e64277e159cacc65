"""What onset coincidence reads from a scene, in blocks so that any length fits in memory."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from seesep.dsp import Stft
from seesep.media import Audio
from seesep.methods.onsets.audio import FLOOR_RADIUS_S, onset_strength
from seesep.methods.onsets.clock import CLOCK_HZ, to_steps
from seesep.runtime.progress import track
from seesep.scene import Scene
from seesep.vision.motion.corners import FeatureTracks, track_features

STFT = Stft(16_000, 1280, 16_000 // CLOCK_HZ, "hamming")  # Appendix B, read on the onset clock
TRACKED_PIXELS = 640 * 400
PAPER_LONG_SIDE_PX = 720
_BLOCK_STEPS = to_steps(30)
_PATH_VALUES = 1 << 19  # features times steps in one batch


def step_count(audio: Audio) -> int:
    """How many steps of the onset clock cover a sound."""
    return int(audio.duration_s * CLOCK_HZ) + 1


def magnitudes(audio: Audio, first: int, last: int, stft: Stft = STFT) -> Tensor:
    """The spectrogram `(freq, last - first)` of frames `first` to `last`, which may overhang."""
    margin = math.ceil(stft.n_fft / 2 / stft.hop_samples)
    sound = audio.mono(stft.rate_hz, (first - margin) * stft.hop_s, (last + margin) * stft.hop_s)
    return stft(sound)[:, margin : margin + last - first].abs()


def audio_strength(audio: Audio, *, refined: bool = True) -> Tensor:
    """Eq. 32 over a whole sound, `(steps,)`."""
    steps, margin = step_count(audio), to_steps(FLOOR_RADIUS_S)
    blocks = []
    for start in range(0, steps, _BLOCK_STEPS):
        first, last = max(start - margin, 0), min(start + _BLOCK_STEPS + margin, steps)
        blocks.append(
            onset_strength(magnitudes(audio, first, last), refined=refined)[start - first :][
                :_BLOCK_STEPS
            ]
        )
    return torch.cat(blocks)


def feature_tracks(scene: Scene, max_features: int, relay: bool = True) -> FeatureTracks:
    """The moving features of a scene, in pixels of the picture as a player shows it."""
    video = scene.require_video("the method onsets")
    shrink = min(1.0, math.sqrt(TRACKED_PIXELS / math.prod(video.size)))
    height = max(1, round(video.size[1] * shrink))
    frames = video.frames(stop_s=scene.duration_s, height=height, gray=True)
    total = round(min(video.duration_s, scene.duration_s) * video.fps)
    tracks = track_features(
        track(frames, "Tracking features", total), max_features=max_features, relay=relay
    )
    tracks.positions[:] *= video.size[1] / height
    return tracks


def path_batches(tracks: FeatureTracks, size: tuple[int, int], steps: int) -> Iterator[Tensor]:
    """Trajectories `(features, 2, steps)` on the onset clock, at the paper's picture size."""
    clock_s, batch = np.arange(steps) / CLOCK_HZ, max(1, _PATH_VALUES // steps)
    for first in range(0, len(tracks), batch):
        paths = tracks.paths(range(first, min(first + batch, len(tracks))), clock_s)
        yield torch.from_numpy(paths) * (PAPER_LONG_SIDE_PX / max(size))
