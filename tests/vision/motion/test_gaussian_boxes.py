import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seesep.vision.motion.gaussian_boxes import find_players
from seesep.vision.tracking.watershed import DEEP_VALLEY, SHALLOW_VALLEY, regions, smoothed

SIZE = (800, 400)


def heat_of(*blobs):
    """Blobs of (x, y, radius, speed) in the pixels of `SIZE`."""
    y, x = np.mgrid[5:400:10, 5:800:10]
    return sum(speed * (np.hypot(x - a, y - b) < radius) for a, b, radius, speed in blobs)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_players_in_a_row_are_found_and_ordered(count):
    places = (np.arange(count) + 0.5) * 800 / count
    heat = heat_of(*((x, 200, 50, 0.02 * 8 ** (at % 2)) for at, x in enumerate(places)))
    boxes = find_players(heat, SIZE, count)
    assert np.array([box.centre for box in boxes]) == pytest.approx(
        np.array([(x, 200) for x in places]), abs=10
    )
    assert all(90 <= box.w <= 130 for box in boxes)


def test_a_flicker_is_not_a_player_and_stays_out_of_the_box():
    (box,) = find_players(heat_of((200, 200, 80, 0.1), (700, 60, 9, 0.01)), SIZE, 1)
    assert box.x + box.w < 300


def test_a_given_count_splits_players_who_touch():
    left, right = find_players(heat_of((340, 200, 90, 0.1), (460, 200, 90, 0.1)), SIZE, 2)
    assert left.contains(320, 200) and right.contains(480, 200)
    assert (left.centre[0], right.centre[0]) == pytest.approx((325, 475), abs=30)


def test_a_still_picture_gives_columns():
    assert find_players(np.zeros((1, 1)), SIZE, 2) == [(0, 0, 400, 400), (400, 0, 400, 400)]


@given(st.integers(0, 99), st.integers(1, 30), st.integers(1, 30), st.integers(1, 16))
def test_any_map_gives_the_count_asked_for_inside_the_picture(seed, rows, columns, count):
    heat = np.random.default_rng(seed).random((rows, columns)) ** (1 + seed)
    boxes = find_players(heat, SIZE, count)
    assert len(boxes) == count
    assert all(box == box.clipped(SIZE) for box in boxes)


def test_a_head_above_a_hand_is_one_region_and_two_side_by_side_are_two():
    def count(*blobs, valley=DEEP_VALLEY):
        smooth = smoothed(np.sqrt(heat_of(*blobs)))
        return len(np.unique(regions(smooth, valley)[smooth > 0.3 * smooth.max()]))

    assert count((300, 110, 45, 0.1), (320, 270, 45, 0.1)) == 1
    assert count((300, 200, 45, 0.1), (460, 200, 45, 0.1)) == 2
    near = (300, 200, 45, 0.1), (405, 200, 45, 0.1)
    assert (count(*near), count(*near, valley=SHALLOW_VALLEY)) == (1, 2)
