"""The camera's share of a flow field."""

from functools import lru_cache

import cv2
import numpy as np

CELLS_ON_LONG_SIDE = 20
MIN_CORNERNESS = 1e-4  # in the units of cv2.cornerMinEigenVal; sensor noise stays below
MIN_CELLS = 12
MIN_HULL_SHARE = 0.5
EDGE_WEIGHT = 4.0
MIN_MOVE_PX = 0.05  # flow cannot tell less from a camera that stands still
# After a clear move of the camera, and for so long, a smaller part of the picture is believed.
CLEAR_MOVE_PX, IN_MOTION_S, MIN_HULL_SHARE_IN_MOTION = 0.3, 0.5, 0.2


class CameraFollower:
    """`camera_motion` step by step. A camera that has just moved is likely to go on moving."""

    def __init__(self) -> None:
        self._moved_s = -np.inf

    def __call__(
        self, time_s: float, pixels: np.ndarray, displacement: np.ndarray
    ) -> np.ndarray | None:
        matrix = camera_motion(pixels, displacement)
        if matrix is None and time_s - self._moved_s < IN_MOTION_S:
            return camera_motion(pixels, displacement, MIN_HULL_SHARE_IN_MOTION)
        centre = np.divide(pixels.shape[::-1], 2)
        if matrix is not None and np.hypot(*(matrix @ (*centre, 1) - centre)) > CLEAR_MOVE_PX:
            self._moved_s = time_s
        return matrix


def camera_motion(
    pixels: np.ndarray, displacement: np.ndarray, least_hull_share: float = MIN_HULL_SHARE
) -> np.ndarray | None:
    """Fit the pan, roll and zoom that move the background.

    Each textured cell of a coarse grid casts one vote, so flat regions, where flow is a guess,
    have no say. A fit counts as the camera only if its cells enclose much of the picture and
    outvote the cells that stand still. Votes near the edge weigh more, because a subject that
    fills the middle seldom reaches all sides.

    Args:
        pixels: The first frame, grey `(height, width)` uint8.
        displacement: Flow to the next frame, `(height, width, 2)` in pixels.
        least_hull_share: How much of the picture they must enclose.

    Returns:
        The `(2, 3)` similarity that maps a background point to its place in the next frame, or
        None if the camera stood still or the picture does not tell.
    """
    height, width = pixels.shape
    points = _textured_points(pixels)
    if len(points) < MIN_CELLS:
        return None
    moves = displacement[points[:, 1], points[:, 0]]
    lengths = np.hypot(*moves.T)
    tolerance = float(0.05 + 0.15 * np.median(lengths))
    off_centre = np.abs(2 * points / (width, height) - 1).max(axis=1)
    weights = np.where(off_centre > 0.75, EDGE_WEIGHT, 1.0)
    still_votes = weights[lengths < tolerance].sum()
    if still_votes >= weights.sum() / 2:
        return None
    starts = points.astype(np.float32)
    voters = np.repeat(np.arange(len(points)), weights.astype(int))
    matrix, _ = cv2.estimateAffinePartial2D(
        starts[voters],
        (starts + moves)[voters],
        ransacReprojThreshold=tolerance,
        maxIters=100,
    )
    if matrix is None:
        return None
    errors = starts @ matrix[:, :2].T + matrix[:, 2] - starts - moves
    if np.abs(errors + moves).max() < MIN_MOVE_PX:
        return None
    agree = np.hypot(*errors.T) < 1.5 * tolerance
    if agree.sum() < MIN_CELLS or weights[agree].sum() <= still_votes:
        return None
    if cv2.contourArea(cv2.convexHull(starts[agree])) < least_hull_share * height * width:
        return None
    return matrix.astype(np.float32)


def camera_field(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The displacement `(height, width, 2)` that a `(2, 3)` camera motion gives each pixel."""
    return cv2.transform(pixel_grid(*shape[:2]), matrix - np.eye(2, 3, dtype=np.float32))


@lru_cache(maxsize=16)
def pixel_grid(height: int, width: int) -> np.ndarray:
    """The x and y of every pixel, `(height, width, 2)` float32, shared and read-only."""
    grid = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)
    grid.setflags(write=False)
    return grid


def _textured_points(pixels: np.ndarray) -> np.ndarray:
    """The best corner of each grid cell that has one, `(points, 2)` as x and y."""
    corners = cv2.cornerMinEigenVal(cv2.pyrDown(pixels), 3)
    side = max(2, max(corners.shape) // CELLS_ON_LONG_SIDE)
    rows, columns = corners.shape[0] // side, corners.shape[1] // side
    top, left = (
        (corners.shape[0] - rows * side) // 2,
        (corners.shape[1] - columns * side) // 2,
    )
    cells = corners[top : top + rows * side, left : left + columns * side]
    cells = cells.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, side**2)
    row, column = np.nonzero(cells.max(axis=2) > MIN_CORNERNESS)
    inner_y, inner_x = np.divmod(cells.argmax(axis=2)[row, column], side)
    return 2 * np.stack([left + column * side + inner_x, top + row * side + inner_y], axis=1)
