"""Moves signals between the clocks of video, motion capture and the STFT."""

import numpy as np


def resample_motion(values: np.ndarray, times_s: np.ndarray, new_times_s: np.ndarray) -> np.ndarray:
    """Read `(..., frames)` values at other times. Both clocks rise and may be uneven.

    Samples are joined by straight lines, and the first and last hold beyond the ends. On a slower
    clock each new frame is the mean over its own span, so fast motion does not alias.
    """
    values = np.asarray(values, np.float64)
    times_s, new_times_s = np.asarray(times_s, np.float64), np.asarray(new_times_s, np.float64)
    shape = (*values.shape[:-1], len(new_times_s))
    if len(times_s) == 0:
        return np.zeros(shape, np.float32)
    rows = values.reshape(-1, len(times_s))
    if min(len(times_s), len(new_times_s)) > 1:
        old_step_s, new_step_s = np.median(np.diff(times_s)), np.median(np.diff(new_times_s))
        if new_step_s > 1.5 * old_step_s:
            return _span_means(rows, times_s, new_times_s, float(new_step_s)).reshape(shape)
    return np.array([np.interp(new_times_s, times_s, row) for row in rows], np.float32).reshape(
        shape
    )


def _span_means(
    rows: np.ndarray, times_s: np.ndarray, centres_s: np.ndarray, span_s: float
) -> np.ndarray:
    starts_s, ends_s = centres_s - span_s / 2, centres_s + span_s / 2
    outer_s = min(starts_s[0], times_s[0]) - 1, max(ends_s[-1], times_s[-1]) + 1
    knots_s = np.concatenate([outer_s[:1], times_s, outer_s[1:]])
    rows = np.pad(rows, ((0, 0), (1, 1)), "edge")
    areas = np.cumsum((rows[:, 1:] + rows[:, :-1]) / 2 * np.diff(knots_s), axis=1)
    areas = np.pad(areas, ((0, 0), (1, 0)))
    spans = [
        np.interp(ends_s, knots_s, area) - np.interp(starts_s, knots_s, area) for area in areas
    ]
    return (np.array(spans) / span_s).astype(np.float32)
