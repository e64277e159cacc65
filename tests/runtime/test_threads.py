import threading
from concurrent.futures import ThreadPoolExecutor

import cv2
import pytest
import torch

from seesep.media import Audio
from seesep.runtime.threads import prefetched, shared_cores, two_at_a_time


@pytest.fixture(autouse=True)
def two_cores():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_prefetched_items_keep_their_order_and_are_made_a_bounded_way_ahead():
    made = []

    def numbers():
        for number in range(23):
            made.append(threading.current_thread() is threading.main_thread())
            yield number

    for expected, number in enumerate(prefetched(numbers(), 4)):
        assert number == expected and len(made) <= number + 8
    assert made == [False] * 23


def test_a_failure_while_prefetching_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(prefetched((1 / number for number in (3, 2, 1, 0)), 2))


def test_two_items_are_worked_on_at_once_and_few_are_drawn_ahead():
    both, drawn = threading.Barrier(2), []

    def square(number):
        both.wait(30)
        assert len(drawn) <= number + 3
        return number**2

    numbers = (drawn.append(number) or number for number in range(10))
    assert two_at_a_time(square, numbers) == [number**2 for number in range(10)]


def test_a_failure_of_one_item_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        two_at_a_time(lambda number: 1 / number, [3, 0, 2, 1, 4])
    assert torch.get_num_threads() == 2


def test_one_core_starts_no_thread():
    torch.set_num_threads(1)
    threads = prefetched((threading.current_thread() for _ in range(3)), 2)
    pairs = two_at_a_time(lambda made_in: (made_in, threading.current_thread()), threads)
    assert pairs == [(threading.main_thread(),) * 2] * 3


def test_shared_cores_are_given_back_after_a_failure():
    before = torch.get_num_threads(), cv2.getNumThreads()
    with pytest.raises(KeyError), shared_cores():
        assert torch.get_num_threads() == max(before[0] // 2, 1)
        raise KeyError
    assert (torch.get_num_threads(), cv2.getNumThreads()) == before


def test_threads_that_add_to_one_sound_lose_nothing():
    audio, ones = Audio(8000, 2), torch.ones(2, 50_000)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: audio.add(0, ones), range(200)))
    assert torch.equal(audio.read(), 200 * ones)
