"""Work on several cores at once. Decoders, OpenCV and torch release the interpreter as they run."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

import cv2
import torch

T = TypeVar("T")
R = TypeVar("R")


def has_several_cores() -> bool:
    """As torch counts them, so `OMP_NUM_THREADS=1` keeps the work on one."""
    return torch.get_num_threads() > 1


def prefetched(items: Iterator[T], batch: int) -> Iterator[T]:
    """The same items and failures. Given a core for it, a thread makes the next `batch` of them."""
    return _made_ahead(items, batch) if has_several_cores() else items


def two_at_a_time(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map`, for work in steps too small for torch or OpenCV to spread over the cores themselves.

    Items are drawn in the caller's thread, and few are held at once.
    """
    if not has_several_cores():
        return list(map(function, items))
    results, running = list[R](), deque[Future[R]]()
    with shared_cores(), ThreadPoolExecutor(2, "seesep-worker") as pool:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2:
                results.append(running.popleft().result())
        return results + [job.result() for job in running]


def _made_ahead(items: Iterator[T], batch: int) -> Iterator[T]:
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
