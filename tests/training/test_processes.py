import traceback

import pytest
from torch.multiprocessing.spawn import ProcessRaisedException

from seesep.config import load_config
from seesep.errors import ConfigError, SeesepError
from seesep.training.processes import arrange, spawned_errors
from seesep.training.run import TrainerSettings

TORCHRUN = {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "2"}
SRUN = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2"}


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
