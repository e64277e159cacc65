import json
import shutil

import pytest
import torch

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.config import load_config
from seesep.methods import stored_config
from seesep.training.callbacks import state
from seesep.training.mix_and_separate import MixAndSeparate
from seesep.training.resuming import same_job


@pytest.fixture(scope="module")
def words(tiny_stage, tiny_network):
    steps = ["method.training.steps=5", "trainer.validate_every=2", "val_mixtures=1"]
    return ["train", *tiny_stage, *tiny_network, *steps]


def stop_at_step_3(words, folder):
    def stop(self, *_):
        if self.global_step == 3:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(MixAndSeparate, "on_train_batch_start", stop)
        main([*words, f"output_dir={folder}"])


@pytest.fixture(scope="module")
def template(words, tmp_path_factory):
    stop_at_step_3([*words, "trainer.micro_batch=2"], folder := tmp_path_factory.mktemp("stopped"))
    return folder


@pytest.fixture
def stopped(template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(template, tmp_path / "run")


@pytest.mark.parametrize(
    "word", ["seed=1", "method.training.steps=9", "num_mix=3", "data=music", "logger=wandb"]
)
def test_a_setting_that_is_not_hardware_is_refused_by_name(stopped, capsys, word):
    before = (stopped / "config.json").read_bytes()
    with pytest.raises(SystemExit):
        main(["train", f"resume={stopped}", "trainer.workers=1", word])
    assert f"cannot change {word.partition('=')[0]}" in capsys.readouterr().err
    assert (stopped / "config.json").read_bytes() == before


@pytest.mark.parametrize("size", [1, 2, 4])
def test_on_any_hardware_the_run_takes_whole_steps_and_goes_on_saving(stopped, monkeypatch, size):
    met, saved, save = [], [], state.save_tensors
    monkeypatch.setattr(
        MixAndSeparate,
        "on_train_batch_start",
        lambda self, batch, _: met.extend((self.global_step, int(n)) for n in batch.number),
    )
    monkeypatch.setattr(
        state,
        "save_tensors",
        lambda *given: saved.append(given[1]["global_step"]) or save(*given),
    )
    main(["train", f"resume={stopped}", f"trainer.micro_batch={size}"])
    assert met == [(number // 4, number) for number in range(8, 20)]
    assert saved == [4, 5]


def test_hardware_that_is_refused_is_not_kept(stopped, capsys):
    before = json.loads((stopped / "config.json").read_text())
    with pytest.raises(SystemExit):
        main(["train", f"resume={stopped}", "trainer.num_nodes=2"])
    assert "torchrun" in capsys.readouterr().err
    assert json.loads((stopped / "config.json").read_text()) == before


def test_the_first_command_may_be_repeated_beside_resume(words, stopped):
    main([*words, "method=mpnet", "method.size=auto", "trainer=cpu", f"resume={stopped}"])
    assert (stopped / "model.pt").exists()


def test_a_sweep_goes_on_with_other_hardware_and_from_before_the_newer_keys(words, tmp_path):
    stop_at_step_3([*words, "-m"], tmp_path)
    job = json.loads((tmp_path / "0" / ".job.json").read_text())
    del job["epochs"], job["repeats"], job["trainer"]["micro_batch"], job["method"]["order"]
    (tmp_path / "0" / ".job.json").write_text(json.dumps(job))
    main([*words, "-m", "trainer.micro_batch=1", f"output_dir={tmp_path}"])
    assert json.loads((tmp_path / "0" / "hardware.json").read_text())["micro_batch"] == 1
    assert torch.isfinite(load_checkpoint(tmp_path / "0" / "model.pt").state["minus.norm.weight"])


def test_a_sweep_goes_on_if_it_now_states_what_its_size_gave_it(words, tmp_path):
    stop_at_step_3([*words, "-m"], tmp_path)
    with pytest.raises(SystemExit):
        main([*words, "-m", "method.training.optimizer=sgd", f"output_dir={tmp_path}"])
    assert not (tmp_path / "0" / "model.pt").exists()
    main([*words, "-m", "method.training.optimizer=muon", f"output_dir={tmp_path}"])
    assert (tmp_path / "0" / "model.pt").exists()


def test_a_miml_job_from_before_the_heads_keys_is_the_same_job_with_the_former_head():
    usual, other = (load_config("method", "miml", one) for one in ({}, {"picture.head_cells": 1}))
    picture = {key: value for key, value in usual["picture"].items() if "cells" not in key}
    old = {"method": usual | {"picture": picture}}
    assert same_job(old, {"method": usual}) and not same_job(old, {"method": other})


def test_a_fusion_job_of_0_1_is_the_same_job_under_the_new_keys():
    deal = {"ear": 200, "eye": 1, "source_cost": 0.045, "offscreen_cost": 0.2, "memory": 1.0}
    old = {"name": "fusion", "stretch_s": 12.0, "views": 3, "deal": deal | {"hedge": True}}
    costs = {"deal.source_cost": 0.045, "assignment.offscreen_cost": 0.2, "views": 3}
    for changes, same in [
        (costs | {"deal.eye": 1}, True),
        (costs | {"assignment.visual_weight": 1}, True),
        (costs | {"deal.eye": 1, "views": 1}, False),
        ({"deal.eye": 1}, False),  # the default costs have changed since
    ]:
        wanted = load_config("method", "fusion", changes)
        assert same_job({"method": old}, {"method": wanted}) == same


def test_a_fusion_job_from_before_the_refiner_is_the_same_job_and_keeps_its_nmf():
    usual = load_config("method", "fusion")
    old = {key: value for key, value in usual.items() if key != "refiner"} | {
        "nmf": True,
        "pitch": True,
    }
    assert same_job({"method": old}, {"method": usual})
    assert not same_job({"method": usual | {"refiner": False}}, {"method": usual})
    assert stored_config(old)["nmf"] and not stored_config(old)["refiner"]


def test_a_job_from_before_the_pretrained_models_is_the_same_job_with_the_usual_ones():
    usual, other = (
        load_config("method", "joint_nnls", one) for one in ({}, {"models.faces": "none"})
    )
    old = {"method": {key: value for key, value in usual.items() if key != "models"}}
    assert same_job(old, {"method": usual}) and not same_job(old, {"method": other})


def test_a_job_on_scenes_from_before_test_every_is_the_same_job_on_halves():
    halves, thirds = (load_config("data", "scenes", one) for one in ({}, {"test_every": 3}))
    old = {"data": {key: value for key, value in halves.items() if key != "test_every"}}
    assert same_job(old, {"data": halves}) and not same_job(old, {"data": thirds})
