import threading

import cv2
import pytest
import torch

from seesep.threads import prefetched, shared_cores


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


def test_shared_cores_are_given_back_after_a_failure():
    before = torch.get_num_threads(), cv2.getNumThreads()
    with pytest.raises(KeyError), shared_cores():
        assert torch.get_num_threads() == max(before[0] // 2, 1)
        raise KeyError
    assert (torch.get_num_threads(), cv2.getNumThreads()) == before
