import os
import socket
import subprocess
import sys
import traceback

import pytest
import torch
from torch.multiprocessing.spawn import ProcessRaisedException

from seesep.checkpoint import load_checkpoint
from seesep.config import load_config
from seesep.errors import ConfigError, SeesepError
from seesep.training.processes import arrange, spawned_errors
from seesep.training.run import TrainerSettings

TORCHRUN = {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "2"}
SRUN = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2"}
RECORDING = """
from seesep.commands.main import main
from seesep.training import solo_data
from seesep.training.step_training import StepTraining

prepare = solo_data.prepare
solo_data.prepare = lambda *args, **options: print("checks") or prepare(*args, **options)
StepTraining.on_train_batch_start = lambda self, batch, _: print("pass of", len(batch.files))
main()
"""


@pytest.fixture
def arranged(monkeypatch):
    def under(variables, devices):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return arrange(TrainerSettings.parse(load_config("trainer", "cpu") | {"devices": devices}))

    return under


@pytest.mark.parametrize(
    ("variables", "external"), [(TORCHRUN, True), (SRUN, True), ({"SLURM_NTASKS": "1"}, False)]
)
def test_processes_are_spawned_unless_a_launcher_started_them(arranged, variables, external):
    strategy, environment = arranged(variables, 2)
    assert environment.creates_processes_externally == external
    assert (strategy._start_method == "spawn") != external
    assert not getattr(environment, "auto_requeue", False)


@pytest.mark.parametrize("variables", [TORCHRUN, SRUN])
@pytest.mark.parametrize("devices", [1, 4])
def test_a_launcher_must_start_a_process_for_each_device(arranged, variables, devices):
    with pytest.raises(ConfigError, match=f"{devices} in all, but torchrun or Slurm gives 2"):
        arranged(variables, devices)


def test_slurm_tasks_must_be_counted_by_node(arranged):
    with pytest.raises(ConfigError, match="--ntasks-per-node"):
        arranged({"SLURM_NTASKS": "2"}, 2)


def as_from_a_process(error):
    try:
        raise error
    except Exception:
        return ProcessRaisedException(f"-- Process 1 terminated:\n{traceback.format_exc()}", 1, 1)


def test_a_spawned_process_refuses_in_plain_words_and_keeps_other_tracebacks():
    with pytest.raises(SeesepError) as refusal, spawned_errors():
        raise as_from_a_process(ConfigError("on this batch:\n  a.mp4"))
    assert str(refusal.value) == "on this batch:\n  a.mp4"
    with pytest.raises(ProcessRaisedException, match="KeyError"), spawned_errors():
        raise as_from_a_process(KeyError("a"))


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB"), MemoryError()]
)
def test_a_spawned_process_that_runs_out_of_memory_is_known_as_that(error):
    with pytest.raises(MemoryError), spawned_errors():
        raise as_from_a_process(error)


def test_under_torchrun_miml_uses_every_process_and_only_the_first_checks_the_cache(
    tiny_stage, tiny_miml, tmp_path
):
    script = tmp_path / "train.py"
    script.write_text(RECORDING)
    words = ["method=miml", *tiny_stage, *tiny_miml, "method.training.steps=2", "trainer.devices=2"]
    words += ["method.bags.small={count:6,epochs:2,batch_size:3}", f"output_dir={tmp_path / 'run'}"]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    shared = TORCHRUN | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "LOCAL_WORLD_SIZE": "2"}
    shared["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    processes = [
        subprocess.Popen(
            [sys.executable, script, "train", *words],
            env=os.environ | shared | {"RANK": rank, "LOCAL_RANK": rank},
            stdout=subprocess.PIPE,
            text=True,
        )
        for rank in "01"
    ]
    try:
        first, second = (process.communicate(timeout=300)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0]
    assert (first.count("checks"), second.count("checks")) == (2, 0)
    assert first.count("pass of 2") == second.count("pass of 2") == 2 + 4
    assert load_checkpoint(tmp_path / "run" / "model.pt").state["bases"].amax(-1).min() == 1
