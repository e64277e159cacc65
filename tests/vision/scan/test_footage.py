import threading
import time

import numpy as np
import pytest
import torch

from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import InputError
from seesep.media.video import Pictures
from seesep.methods import load_method
from seesep.vision.scan.footage import Scan

FRAMES, FPS = 30, 20
NOISE = np.random.default_rng(0).integers(0, 255, (48, 64 + FRAMES, 3), np.uint8)


def film(on_frame=lambda at: None):
    def picture(at):
        on_frame(at)
        return np.ascontiguousarray(NOISE[:, at : at + 64])

    return Pictures(picture, FRAMES, FPS)


def test_a_scan_that_a_second_thread_began_is_the_same_and_reads_no_frame_twice():
    readers, begun = {}, threading.Event()

    def on_frame(at):
        readers.setdefault(at, set()).add(threading.current_thread().name)
        if at >= 5:
            begun.set()
            time.sleep(0.05 * (threading.current_thread() is not threading.main_thread()))

    video = film(on_frame)
    readers.clear()
    scan = Scan(video, FRAMES / FPS, {})
    with scan.in_background():
        assert begun.wait(30)
    got, whole = scan.footage(), Scan(film(), FRAMES / FPS, {}).footage()
    assert readers[3] == {"seesep-scan"} and all(len(names) == 1 for names in readers.values())
    assert len(got.times_s) == FRAMES - 1
    np.testing.assert_array_equal(got.motion(range(FRAMES - 1)), whole.motion(range(FRAMES - 1)))
    np.testing.assert_array_equal(got.camera, whole.camera)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_failure_in_the_second_thread_reaches_the_caller_every_time(monkeypatch, cores):
    monkeypatch.setattr(torch, "get_num_threads", lambda: cores)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    failed = threading.Event()

    def on_frame(at):
        if at == 10:
            failed.set()
            raise InputError("damaged")

    scan = Scan(film(on_frame), FRAMES / FPS, {})
    with scan.in_background():
        assert failed.wait(30)
    for _ in range(2):
        with pytest.raises(InputError, match="damaged"):
            scan.footage()


def test_an_interrupt_ends_the_second_thread():
    with pytest.raises(KeyboardInterrupt), Scan(film(), FRAMES / FPS, {}).in_background():
        raise KeyboardInterrupt
    assert "seesep-scan" not in [thread.name for thread in threading.enumerate()]


def test_fusion_gives_the_same_stems_when_it_watches_while_it_listens(monkeypatch):
    duet, answers = stage_ensemble(["cello", "drum"], 2, 0, height_px=64), []
    method, began, begin = load_method("fusion", {"views": 1}), [], Scan.in_background
    monkeypatch.setattr(Scan, "in_background", lambda scan: began.append(1) or begin(scan))
    for threads in (1, 2):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
        answers.append(method.separate(duet.example(16_000).scene).sources)
        assert len(began) == threads - 1
    assert len(answers[0]) == 2
    for alone, beside in zip(*answers, strict=True):
        assert alone.box == beside.box
        torch.testing.assert_close(alone.audio.read(), beside.audio.read())
