import csv
import json
import shutil
import weakref

import hydra
import pytest
import torch
import yaml

from seesep.commands.main import main
from seesep.config import CONFIG_DIR
from seesep.errors import SeesepError
from seesep.training import run as training


@pytest.fixture
def quick(tiny_stage, tiny_network):
    return [*tiny_stage, *tiny_network, "method.training.steps=2", "val_mixtures=1"]


@pytest.fixture
def trained(monkeypatch):
    """Stands in for training, and holds the settings of each job."""
    jobs = []

    def train(config, folder):
        jobs.append(config)
        return {"objective": config["method"]["training"]["learning_rate"] or 0.0}

    monkeypatch.setattr(training, "train", train)
    return jobs


def refusal(capsys, *words):
    with pytest.raises(SystemExit):
        main(words)
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["-m", "num_mix=2,0"], "num_mix=0"),
        (["-m", "method=mpnet,pixelplayer", "method.max_sources=3", "method.plus=true"], "plus"),
        (["-m", "seed=0,1", "method.mask=ratio,fuzzy"], "method.mask='fuzzy'"),
        (["-m", "seed=0,1", "hydra.sweep.subdir=same"], "two jobs"),
        (["-m", "seed=interval(0,1)"], "sweep=optuna"),
        (["sweep=optuna", "method.training.zoom=interval(0,2)"], "method.training.zoom=2"),
    ],
)
def test_a_fault_in_any_job_stops_a_sweep_before_the_first(words, key, trained, tmp_path, capsys):
    assert key in refusal(capsys, "train", *words, f"output_dir={tmp_path / 'runs'}")
    assert not trained and not (tmp_path / "runs").exists()


def test_a_missing_checkpoint_stops_a_sweep_before_the_first(tmp_path, capsys):
    words = ["-m", "method=mixture", "checkpoint=null,lost.pt", f"output_dir={tmp_path / 'runs'}"]
    assert "lost.pt" in refusal(capsys, "evaluate", *words)
    assert not (tmp_path / "runs").exists()
    assert "checkpoint: must be given" in refusal(capsys, "evaluate", "experiment=figure5")


def test_a_table_has_the_papers_fourteen_models(trained, tmp_path):
    main(["train", "experiment=table1", "method.picture.width=1", f"output_dir={tmp_path}"])
    cells = {(job["method"]["name"], job["method"].get("mask"), job["num_mix"]) for job in trained}
    rows = [(n, mask) for n in ("pixelplayer", "mpnet") for mask in ("binary", "ratio")]
    assert cells == {(*row, mix) for row in [("miml", None), *rows] for mix in (2, 3)}
    assert len(trained) == 10
    for job in trained:  # the four M-Nets are first rounds
        assert (job["epochs"], job["repeats"], job["keep_first_round"]) == (100, 20, True)
        assert (job["data"]["name"], job["data"]["distinct_classes"]) == ("vegas", False)


def test_a_flag_may_stand_between_overrides(trained, tmp_path):
    main(["train", "method.picture.width=1", "-m", "seed=3,4", f"output_dir={tmp_path}"])
    assert [job["seed"] for job in trained] == [3, 4]


def test_optuna_reports_its_best_trial(trained, tmp_path):
    words = ["sweep=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.n_startup_trials=2"]
    main(["train", *words, "method.picture.width=1", f"output_dir={tmp_path}"])
    rates = {job["method"]["training"]["learning_rate"] for job in trained}
    best = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    assert len(rates) == 3 and best["best_params"]["method.training.learning_rate"] == max(rates)


def test_from_an_experiment_to_its_table_and_curves(quick, tiny_stage, tmp_path, capsys):
    models, scores = tmp_path / "the models", tmp_path / "scores"
    train = ["train", "experiment=table2", "data=stage", *quick, "num_mix=2"]
    train += ["row=pixelplayer_binary,pixelplayer_ratio", "trainer.validate_every=1"]
    main([*train, f"output_dir='{models}'"])
    done, stopped = sorted(models.glob("*/model.pt"))
    stopped.unlink()
    written_ns = done.stat().st_mtime_ns
    main([*train, f"output_dir='{models}'"])  # the same command goes on
    assert stopped.exists() and done.stat().st_mtime_ns == written_ns
    assert "other settings" in refusal(capsys, *train, "val_mixtures=2", f"output_dir='{models}'")

    words = ["experiment=figure4", "data=stage", *tiny_stage, "num_mix=1,2", "count=1"]
    main(["evaluate", *words, f"checkpoint={models}", f"output_dir={scores}"])
    main(["gather", str(tmp_path), "-o", str(tmp_path / "paper")])
    summary = json.loads((scores / "3" / "summary.json").read_text())
    own = [f"{summary['results']['pixelplayer'][key]['mean']:z.2f}" for key in ("nsdr", "sir")]
    text = (tmp_path / "paper" / "tables.md").read_text()
    assert "| Method | Mask | mix-2 NSDR | mix-2 SIR | mix-2 SAR | mix-2 AMID |" in text
    assert f"| pixelplayer | ratio | {own[0]} | {own[1]} |" in text
    assert "| Method | Mask | mix-1 NSDR | mix-2 NSDR |" in text
    assert (tmp_path / "paper" / "curves_1.png").stat().st_size > 10_000

    shutil.copytree(scores / "3", scores / "again")
    (scores / "0" / "summary.json").unlink()
    main(["gather", str(scores), "-o", str(tmp_path / "paper"), "--overwrite"])
    assert "has not finished" in capsys.readouterr().err
    with (tmp_path / "paper" / "results.csv").open() as file:
        cells = [(row["mask"], row["variant"], row["num_mix"]) for row in csv.DictReader(file)]
    assert len(set(cells)) == len(cells) == 4
    assert "no finished run" in refusal(capsys, "gather", str(models), "-o", str(tmp_path / "no"))


def test_a_stopped_evaluation_goes_on_over_its_own_files(tiny_stage, tmp_path):
    words = ["evaluate", "-m", *tiny_stage, "method=mixture", "count=1", "export=true"]
    main([*words, f"output_dir={tmp_path}"])
    summary = (tmp_path / "0" / "summary.json").rename(tmp_path / "0" / "mine.json")
    main([*words, f"output_dir={tmp_path}"])
    assert (tmp_path / "0" / "summary.json").read_text() == summary.read_text()


def test_one_table_holds_only_scores_on_the_same_mixtures(tiny_stage, tmp_path, capsys):
    runs = {
        "a": ["method=mixture"],
        "b": ["method=ideal_mask", "data.mixture_s=1"],
        "c": ["method=mixture", "min_mix=2", "num_mix=3"],
    }
    for name, words in runs.items():
        main(["evaluate", *tiny_stage, *words, "count=1", f"output_dir={tmp_path / name}"])
    main(["gather", str(tmp_path), "-o", str(tmp_path / "paper")])
    assert "c: pools mixtures of 2 to 3" in capsys.readouterr().err
    _, short, long = (tmp_path / "paper" / "tables.md").read_text().split("## ")
    assert "data.mixture_s=1" in short and "| ideal_mask |" in short and "| mixture |" in long
    assert "mix-3" not in short + long


def test_submitit_runs_a_job_with_its_local_executor(quick, tmp_path):
    main(["train", "sweep=local", "method=pixelplayer", *quick, f"output_dir={tmp_path}"])
    assert (tmp_path / "0" / "model.pt").exists()
    assert "Saved" in next(tmp_path.glob(".submitit/*/*_log.out")).read_text()


def test_slurm_is_asked_for_a_task_per_gpu():
    words = ["sweep=[optuna,slurm]", "trainer=ddp", "trainer.devices=4", "trainer.num_nodes=2"]
    with hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        asked = hydra.compose("train", words, return_hydra_config=True).hydra.launcher
        alone = hydra.compose("evaluate", ["sweep=slurm"], return_hydra_config=True).hydra.launcher
    assert (asked.nodes, asked.tasks_per_node, asked.gpus_per_node) == (2, 4, 4)
    assert (alone.nodes, alone.tasks_per_node, alone.gpus_per_node) == (1, 1, 1)


@pytest.mark.parametrize("failure", [SeesepError, KeyError])
def test_a_failed_job_frees_its_tensors_before_the_next(monkeypatch, tmp_path, failure):
    held, alive = [], []

    def allocate():
        cycle = [torch.ones(3)]
        cycle.append(cycle)
        held.append(weakref.ref(cycle[0]))
        raise RuntimeError("the cause")

    def train(config, folder):
        alive.extend(one() is not None for one in held)
        try:
            allocate()
        except RuntimeError as error:
            raise failure("the job") from error

    monkeypatch.setattr(training, "train", train)
    with pytest.raises((SystemExit, KeyError)) as raised:
        main(["train", "-m", "seed=0,1", "method.picture.width=1", f"output_dir={tmp_path}"])
    assert alive == [False]
    assert failure is SeesepError or "in train" in raised.value.__notes__[0]
