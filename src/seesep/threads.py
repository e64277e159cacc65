"""Work on several cores at once. Decoders, OpenCV and torch release the interpreter as they run."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

import cv2
import torch

T = TypeVar("T")


def has_several_cores() -> bool:
    """As torch counts them, so `OMP_NUM_THREADS=1` keeps the work on one."""
    return torch.get_num_threads() > 1


def prefetched(items: Iterator[T], batch: int) -> Iterator[T]:
    """The same items and failures, while a second thread makes the next `batch` of them."""
    with ThreadPoolExecutor(1, "seesep-prefetch") as pool:

        def take() -> list[T]:
            return list(islice(items, batch))

        coming = pool.submit(take)
        while ready := coming.result():
            coming = pool.submit(take)
            yield from ready


@contextmanager
def shared_cores() -> Iterator[None]:
    """Halve the threads of torch and OpenCV, while two jobs run that would each take them all."""
    in_torch, in_opencv = torch.get_num_threads(), cv2.getNumThreads()
    torch.set_num_threads(max(in_torch // 2, 1))
    cv2.setNumThreads(max(in_opencv // 2, 1))
    try:
        yield
    finally:
        torch.set_num_threads(in_torch)
        cv2.setNumThreads(in_opencv)
