from dataclasses import replace
from pathlib import Path

import pytest
import safetensors.torch
import torch

from seesep.checkpoint import Checkpoint, load_checkpoint, load_tensors, save_checkpoint
from seesep.errors import ConfigError, InputError
from seesep.methods import load_method, method_from_checkpoint


class Planted:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return Path.touch, (self.marker,)


@pytest.fixture
def checkpoint():
    method = load_method("mpnet", {"unet_widths": [2, 2], "picture.width": 1})
    method.reset(1)  # a method that loads nothing has the weights of seed 0
    return method.checkpoint()


def saved(tmp_path, checkpoint, **method):
    save_checkpoint(tmp_path / "model.pt", replace(checkpoint, method=checkpoint.method | method))
    return tmp_path / "model.pt"


def test_a_method_comes_back_as_it_was(tmp_path, checkpoint):
    method = method_from_checkpoint(saved(tmp_path, checkpoint))
    assert method.config() == checkpoint.method
    torch.testing.assert_close(method.state_dict(), checkpoint.state)


def test_a_setting_newer_than_the_checkpoint_takes_its_default(tmp_path, checkpoint):
    del checkpoint.method["max_sources"]
    method = method_from_checkpoint(saved(tmp_path, checkpoint), {"stop_threshold": 0.3})
    assert (method.settings.max_sources, method.settings.stop_threshold) == (6, 0.3)


def test_a_pickle_runs_no_code(tmp_path):
    torch.save({"format": 1, "method": Planted(tmp_path / "ran")}, tmp_path / "model.pt")
    with pytest.raises(InputError, match=r"model\.pt"):
        load_checkpoint(tmp_path / "model.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "stored",
    [
        {"_target_": "os.getcwd"},
        {"name": "../data/stage"},
        {"name": "base"},
        {"mask": "${oc.env:KIND}"},
        {"components": 10**9},
    ],
)
def test_a_stored_config_is_only_ever_data(tmp_path, checkpoint, monkeypatch, stored):
    monkeypatch.setenv("KIND", "ratio")
    with pytest.raises(InputError, match=r"model\.pt: its stored settings"):
        method_from_checkpoint(saved(tmp_path, checkpoint, **stored))


@pytest.mark.parametrize(
    ("content", "cause"),
    [({"format": 99}, "newer seesep"), ({"weight": torch.ones(1)}, "not a seesep checkpoint")],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, cause):
    torch.save(content, tmp_path / "other.pt")
    with pytest.raises(InputError, match=cause):
        load_checkpoint(tmp_path / "other.pt")


def test_a_checkpoint_of_another_method_or_shape_is_refused(tmp_path, checkpoint):
    path = saved(tmp_path, checkpoint)
    with pytest.raises(InputError, match="holds mpnet, not nnls"):
        method_from_checkpoint(path, name="nnls")
    with pytest.raises(InputError, match="do not fit"):
        method_from_checkpoint(path, {"components": 5})
    with pytest.raises(ConfigError, match="did you mean stop_threshold"):
        method_from_checkpoint(path, {"stop_treshold": 0.1})


def test_a_path_may_be_a_string(tmp_path):
    path = str(tmp_path / "model.pt")
    save_checkpoint(path, Checkpoint({"name": "mixture"}, {"a": torch.ones(2)}))
    assert load_checkpoint(path).state["a"].tolist() == [1, 1]


def test_safetensors_are_read_and_told_from_a_checkpoint(tmp_path):
    safetensors.torch.save_file({"conv1.weight": torch.ones(2)}, tmp_path / "a.safetensors")
    assert load_tensors(tmp_path / "a.safetensors")["conv1.weight"].tolist() == [1, 1]
    with pytest.raises(InputError, match="not a seesep checkpoint: it holds tensors but no sett"):
        load_checkpoint(tmp_path / "a.safetensors")


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: torch.save(torch.nn.ReLU(), path), r"more than tensors.*ReLU"),
        (lambda path: path.write_text("version https://git-lfs.github.com/spec/v1"), "Git LFS"),
        (lambda path: path.touch(), "is empty"),
    ],
)
def test_a_file_that_is_not_damaged_is_not_called_so(tmp_path, write, cause):
    write(tmp_path / "a.pt")
    with pytest.raises(InputError, match=cause) as refusal:
        load_checkpoint(tmp_path / "a.pt")
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def test_the_format_of_old_torch_is_read_without_running_code(tmp_path):
    path, grid = tmp_path / "old.pth", torch.arange(12.0).view(3, 4)
    state = torch.nn.BatchNorm1d(2).state_dict() | {"part": grid.T[1:], "whole": grid}
    torch.save(state, path, _use_new_zipfile_serialization=False)
    torch.testing.assert_close(load_tensors(path), state, atol=0, rtol=0)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        load_tensors(path)
    torch.save({"a": print}, path, _use_new_zipfile_serialization=False)
    with pytest.raises(InputError, match=r"more than tensors.*print"):
        load_tensors(path)
