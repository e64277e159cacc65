"""A run that is stopped from outside, or has little shared memory, says what to do."""

import os
import shlex
import signal
from types import SimpleNamespace

import pytest
import torch

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.training import loading
from seesep.training.step_training import StepTraining


@pytest.fixture
def train(tiny_stage, tiny_network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    short = ["method=mnet", "method.training.steps=4", "trainer.validate_every=2", "val_mixtures=1"]
    return lambda *words: main(["train", *tiny_stage, *tiny_network, *short, *words])


@pytest.mark.parametrize(
    ("number", "words", "model"),
    [
        (signal.SIGINT, [], "my run (é)/model.pt"),
        (signal.SIGTERM, [], "my run (é)/model.pt"),
        (signal.SIGINT, ["-m", "seed=1"], "my run (é)/0/model.pt"),
    ],
)
def test_a_stopped_run_prints_a_command_that_finishes_it(
    train, monkeypatch, capsys, number, words, model
):
    steps = []

    def stop_once(module, *_):
        steps.append(module.global_step)
        if steps == [0, 1, 2, 3]:
            signal.raise_signal(number)

    monkeypatch.setattr(StepTraining, "on_train_batch_start", stop_once)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(SystemExit, match="130"):
            train(*words, "output_dir=my run (é)")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    said = capsys.readouterr().err.splitlines()[-1]
    assert said.startswith("seesep: interrupted; go on with: seesep train ")
    main(shlex.split(said.partition("go on with: seesep ")[2]))
    assert steps == [0, 1, 2, 3, 2, 3] and load_checkpoint(model).state


@pytest.mark.parametrize(("free_mb", "workers"), [(100, 8), (11, 4), (3, 0)])
@pytest.mark.filterwarnings("ignore:trainer.workers")
def test_as_many_loaders_run_as_have_room_for_their_batches(
    monkeypatch, tmp_path, free_mb, workers
):
    monkeypatch.setattr(loading, "SHARED_MEMORY", tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free_mb * 10**6))
    assert loading.workers_that_fit(8, (torch.zeros(25_000), "name"), 10, 1) == workers


def test_training_goes_on_without_loaders_if_shared_memory_is_small(
    train, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(loading, "SHARED_MEMORY", tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=65_536))
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("a loader was started"), raising=False)
    train("trainer.workers=1", "output_dir=run")
    assert "trainer.workers=1 needs" in capsys.readouterr().err
    assert load_checkpoint("run/model.pt").state


def test_shared_memory_that_runs_out_later_gives_one_line(train, monkeypatch, capsys):
    def fail(*_):
        raise RuntimeError("unable to allocate shared memory(shm) for file </torch_1_2_0>")

    monkeypatch.setattr(StepTraining, "on_train_batch_start", fail)
    with pytest.raises(SystemExit, match="1"):
        train("output_dir=run")
    (line,) = capsys.readouterr().err.splitlines()
    assert "resume=run trainer.workers=0" in line
