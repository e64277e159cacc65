import csv
import json
from itertools import count

import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.training import memory
from seesep.training.mix_and_separate import MixAndSeparate

aten = torch.ops.aten
OUT_OF_MEMORY = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")


@pytest.fixture(scope="module")
def words(tiny_stage, tiny_network):
    rounds = ["method.training.steps=3", "method.rounds=[1,1,1]", "val_mixtures=1"]
    return ["train", *tiny_stage, *tiny_network, *rounds]


@pytest.fixture(scope="module")
def in_float32(words, tmp_path_factory):
    folder = tmp_path_factory.mktemp("float32")
    main([*words, f"output_dir={folder}"])
    return load_checkpoint(folder / "model.pt").state


def chosen(folder):
    return json.loads((folder / "hardware.json").read_text())


class FaultyKernel(TorchDispatchMode):
    """Spoils the bfloat16 result of the innermost strided convolution, for a whole pass of 4."""

    def __init__(self, kernel, spoil, every):
        super().__init__()
        self.kernel, self.spoil, self.every, self.calls = kernel, spoil, every, count(1)

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if func is self.kernel and args[0].dtype == torch.bfloat16:
            heard, weight = args[1:3] if isinstance(result, tuple) else args[:2]
            innermost = weight.shape[-1] == 4 and heard.shape[:3] == (4, 8, 8)
            if innermost and next(self.calls) % self.every == 0:
                self.spoil(result[1] if isinstance(result, tuple) else result)
        return result


@pytest.mark.parametrize(
    ("kernel", "spoil", "every"),
    [
        (aten.convolution.default, lambda values: values.fill_(torch.nan), 1),
        (aten.convolution.default, lambda values: values[-1].copy_(values[0]), 4),
        (aten.convolution_backward.default, lambda values: values.neg_(), 1),
    ],
    ids=["nan", "finite and now and then", "in the gradient"],
)
def test_a_faulty_kernel_is_found_and_training_falls_back(
    words, in_float32, tmp_path, capsys, kernel, spoil, every
):
    with FaultyKernel(kernel, spoil, every):
        main([*words, "trainer.precision=bf16-mixed", f"output_dir={tmp_path}"])
    assert "gives wrong values); training in float32" in capsys.readouterr().err
    assert chosen(tmp_path)["precision"] == "32-true"
    torch.testing.assert_close(load_checkpoint(tmp_path / "model.pt").state, in_float32)


def test_a_fault_outside_the_matrix_kernels_is_found_in_the_whole_pass(
    words, tmp_path, monkeypatch, capsys
):
    pool = torch.nn.functional.max_pool2d

    def faulty(values, *args, **options):
        pooled = pool(values, *args, **options)
        return pooled.flip(1) if pooled.dtype == torch.bfloat16 else pooled

    monkeypatch.setattr(torch.nn.functional, "max_pool2d", faulty)
    main([*words, "trainer.precision=bf16-mixed", f"output_dir={tmp_path}"])
    assert "layer vision.trunk.layer1.0.conv1 is wrong" in capsys.readouterr().err


def test_sound_kernels_are_trusted(words, tmp_path, capsys):
    with torch.backends.mkldnn.flags(enabled=False):  # whatever this CPU's fast paths do
        main([*words, "trainer.precision=bf16-mixed", f"output_dir={tmp_path}"])
    assert chosen(tmp_path)["precision"] == "bf16-mixed" and not capsys.readouterr().err


def test_saved_tensors_are_counted_once_and_weights_not_at_all():
    network, heard = (
        nn.Sequential(nn.Linear(10, 20), nn.ReLU(), nn.Linear(20, 5)),
        torch.ones(7, 10),
    )
    assert memory.saved_bytes(network, lambda: network(heard)) == 4 * 7 * (10 + 20)


@pytest.mark.parametrize(
    ("free", "size"), [(1e12, 80), (1e9 * 1.5 * 21, 20), (1e9 * 1.5 * 19, 16), (0, 1)]
)
def test_the_largest_pass_that_divides_the_batch_and_fits_is_taken(free, size):
    assert memory.largest_that_fits(nn.Linear(1, 1), 1e9, 80, free) == size


def test_passes_add_up_to_the_step_of_the_whole_batch_but_for_batch_norm(
    words, tmp_path, monkeypatch
):
    monkeypatch.setattr("seesep.models.mpnet.MPNet.enter_round", lambda self, _: self.eval())
    plain = [*words, "method.search_weight=0", "method.training.optimizer=sgd"]
    plain += ["method.training.learning_rate=1"]
    for size in (4, 3, 1):
        main([*plain, f"trainer.micro_batch={size}", f"output_dir={tmp_path / str(size)}"])
    assert [chosen(tmp_path / size)["micro_batch"] for size in "431"] == [4, 2, 1]
    whole, *parts = (load_checkpoint(tmp_path / size / "model.pt").state for size in "431")
    for state in parts:
        torch.testing.assert_close(state, whole, atol=1e-4, rtol=1e-3)


def limit_memory(monkeypatch, too_much):
    losses = MixAndSeparate.losses

    def limited(self, batch, step, index):
        if too_much(len(batch.files), self.round_at(step)[0], self.global_step):
            raise OUT_OF_MEMORY
        return losses(self, batch, step, index)

    monkeypatch.setattr(MixAndSeparate, "losses", limited)


def test_auto_tries_the_joint_round_first_and_takes_smaller_passes(words, tmp_path, monkeypatch):
    limit_memory(monkeypatch, lambda size, name, _: size > 2 and name == "joint")
    main([*words, f"output_dir={tmp_path}"])
    assert chosen(tmp_path)["micro_batch"] == 2


@pytest.mark.parametrize("from_step", [0, 2])
def test_out_of_memory_is_one_line_whose_remedy_works(
    words, tmp_path, monkeypatch, capsys, from_step
):
    limit_memory(
        monkeypatch, lambda size, name, step: size > 2 and name == "joint" and step >= from_step
    )
    limit = ["trainer.micro_batch=4"] if from_step == 0 else []
    with pytest.raises(SystemExit):
        main([*words, *limit, "trainer.validate_every=1", f"output_dir={tmp_path}"])
    remedy = f"resume={tmp_path} trainer.micro_batch=2"
    assert capsys.readouterr().err == f"seesep: error: out of memory; go on with {remedy}\n"
    assert (tmp_path / "state.pt").exists() == bool(from_step)
    monkeypatch.chdir(tmp_path)
    main(["train", *remedy.split()])
    assert torch.load(tmp_path / "state.pt", weights_only=True)["global_step"] == 3
    assert json.loads((tmp_path / "config.json").read_text())["trainer"]["micro_batch"] == 2


def test_the_demos_own_network_trains_through_all_three_rounds(tmp_path):
    """Its real shapes, in the precision that this CPU would choose."""
    few = ["data.solos_per_class={train:1,val:1,test:1}", "data.solo_s=1", "val_mixtures=1"]
    few += ["method.training.steps=7", "trainer.log_every=1", f"data.root={tmp_path / 'data'}"]
    main(["train", "experiment=demo", *few, f"output_dir={tmp_path / 'run'}"])
    rows = list(
        csv.DictReader((tmp_path / "run/logs/version_0/metrics.csv").read_text().splitlines())
    )
    assert {row["round"] for row in rows} >= {"1.0", "2.0", "3.0"}
    assert all(0 < float(row["train/loss"]) < 5 for row in rows if row["round"])
