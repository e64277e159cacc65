"""Motion activations from bow velocity and inclination (Parekh et al. 2017, ICASSP, 2.2)."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from seesep.dsp.resampling import resample_motion
from seesep.errors import MissingCueError
from seesep.media.motion_track import MotionTrack
from seesep.vision.motion.trajectory_clusters import PlayerMotion

DIRECTION_SMOOTHING_S = 0.1
DIRECTION_QUANTILE = 0.05


def bow_activations(velocity: Tensor, inclination: Tensor, bins: int = 4) -> Tensor:
    """The bow's speed, in the row of the string that it is on.

    The inclination is cut into equal bins between its own minimum and maximum.

    Args:
        velocity: Signed or not, `(..., frames)`.
        inclination: `(..., frames)`, in any unit.
        bins: The number of strings.

    Returns:
        The matrix Hm of one source, `(..., bins, frames)`.
    """
    low, high = inclination.amin(-1, keepdim=True), inclination.amax(-1, keepdim=True)
    place = (inclination - low) / torch.where(high > low, high - low, 1)
    string = (place * bins).floor().clamp(max=bins - 1)
    rows = torch.arange(bins, device=velocity.device)[:, None]
    return velocity.abs().unsqueeze(-2) * (string.unsqueeze(-2) == rows)


def track_speeds(track: MotionTrack, times_s: Tensor | np.ndarray) -> Tensor:
    """A measured track's speeds at `times_s`, `(signals, times)`.

    The sign goes before resampling, or else a change of bow would cancel within a frame.
    """
    return _at(track, track.velocity.abs(), times_s).clamp(min=0)


def track_activations(track: MotionTrack, times_s: Tensor | np.ndarray, bins: int = 4) -> Tensor:
    """`bow_activations` of a measured track at `times_s`, `(bins, times)`."""
    if track.inclination is None:
        raise MissingCueError(
            "the motion file has no bow inclination; give one with a column named inclination, "
            "or use a method that needs only velocity, such as joint_nnls"
        )
    speed = track_speeds(track, times_s).mean(dim=0)
    return bow_activations(speed, _at(track, track.inclination, times_s), bins)


def bow_cluster(motion: PlayerMotion) -> int:
    """The cluster that stands for the bow: of the fast ones, that with the most travel."""
    pace = motion.speeds.mean(axis=1)
    return int((pace >= pace.max() / 2).argmax())


def video_activations(motion: PlayerMotion, times_s: Tensor | np.ndarray, bins: int = 4) -> Tensor:
    """`bow_activations` from video, `(bins, times)`: direction stands in for inclination.

    The direction of the `bow_cluster` is measured from its usual one, and the rarest directions are
    clipped, since a slow bow points anywhere and would stretch the bins.
    """
    times, bow = _array(times_s), bow_cluster(motion)
    speed = motion.speeds_at(times)[bow]
    doubled = speed**2 * np.exp(2j * np.radians(motion.directions_at(times)[bow]))
    if len(times) > 1:
        doubled = gaussian_filter1d(doubled, DIRECTION_SMOOTHING_S / np.median(np.diff(times)))
    angle = np.angle(doubled * doubled.sum().conj())
    order = np.argsort(angle)
    travelled = np.cumsum(speed[order], dtype=np.float64)
    ends = np.array([DIRECTION_QUANTILE, 1 - DIRECTION_QUANTILE]) * travelled[-1]
    low, high = angle[order[np.searchsorted(travelled, ends)]]
    return bow_activations(torch.from_numpy(speed), torch.from_numpy(angle.clip(low, high)), bins)


def _at(track: MotionTrack, values: Tensor, times_s: Tensor | np.ndarray) -> Tensor:
    times, frames = _array(times_s), values.shape[-1]
    if track.times_s is None:
        clock = times[0] + (np.arange(frames) + 0.5) / frames * max(times[-1] - times[0], 1e-3)
    else:
        clock = _array(track.times_s)
    return torch.from_numpy(resample_motion(_array(values), clock, times))


def _array(values: Tensor | np.ndarray) -> np.ndarray:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else np.asarray(values)
