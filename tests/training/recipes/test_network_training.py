import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import torch
import torchvision

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.datasets.common.mixing import RandomMixtures
from seesep.methods import method_from_checkpoint
from seesep.training.mix_and_separate import MixAndSeparate
from seesep.training.run import train
from seesep.training.solo_data_module import SoloDataModule

ROUNDS = [
    "method.training.steps=12",
    "method.rounds=[1,1,1]",
    "trainer.validate_every=3",
    "trainer.log_every=1",
]
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
KILLED_AT_STEP_5 = """
import signal
from seesep.commands.main import main
from seesep.training.mix_and_separate import MixAndSeparate

MixAndSeparate.on_before_optimizer_step = lambda self, _: (
    self.global_step == 5 and signal.raise_signal(signal.SIGKILL)
)
main()
"""


@pytest.fixture(scope="module")
def words(tiny_stage, tiny_network):
    return ["train", *tiny_stage, *tiny_network, *ROUNDS]


@pytest.fixture(scope="module")
def unbroken(words, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    main([*words, f"output_dir={folder}"])
    return folder


def refusal(words, capsys):
    with pytest.raises(SystemExit) as exit_info:
        main(words)
    assert exit_info.value.code != 0
    return capsys.readouterr().err


def assert_same_model(folder, other):
    first, second = (load_checkpoint(run / "model.pt") for run in (folder, other))
    torch.testing.assert_close(first.state, second.state, atol=0, rtol=0)
    assert (first.method, first.training) == (second.method, second.training)


def resumed_steps(folder, monkeypatch):
    """Finishes a run. Only its steps tell that from a new start, which gives the same model."""
    taken = []
    monkeypatch.setattr(
        MixAndSeparate, "on_train_batch_start", lambda self, *_: taken.append(self.global_step)
    )
    main(["train", f"resume={folder}", f"output_dir={folder}"])
    return taken


def logged(folder, key):
    with (folder / "logs" / "version_0" / "metrics.csv").open() as file:
        return [float(row[key]) for row in csv.DictReader(file) if row[key]]


def test_one_command_runs_the_three_rounds_and_fits_the_stop_rule(unbroken):
    assert logged(unbroken, "round") == [1] * 4 + [2] * 4 + [3] * 4
    stored = torch.load(unbroken / "model.pt", weights_only=True)
    assert stored["format"] == 1
    assert stored["method"]["stop_threshold"] == stored["training"]["stop_threshold"] != 0.02
    assert len(json.loads((unbroken / "val_mixtures.json").read_text())["mixtures"]) == 3


@pytest.mark.parametrize(
    ("stopped_at", "saved_at"), [(1, 0), (3, 3), (7, 6), (11, 9), ("the end", 12)]
)
def test_a_run_stopped_in_any_round_resumes_to_the_same_model(
    words, unbroken, tmp_path, monkeypatch, stopped_at, saved_at
):
    def stop(*_):
        raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        if stopped_at == "the end":
            patch.setattr(SoloDataModule, "counting_scenes", stop)
        patch.setattr(
            MixAndSeparate,
            "on_train_batch_start",
            lambda self, *_: stop() if self.global_step == stopped_at else None,
        )
        main([*words, f"output_dir={tmp_path}"])
    assert resumed_steps(tmp_path, monkeypatch) == list(range(saved_at, 12))
    assert_same_model(tmp_path, unbroken)


def test_a_killed_process_resumes_to_the_same_model(words, unbroken, tmp_path, monkeypatch):
    command = [sys.executable, "-c", KILLED_AT_STEP_5, *words, "trainer.workers=1"]
    killed = subprocess.run([*command, f"output_dir={tmp_path}"], stdout=subprocess.DEVNULL)
    assert killed.returncode == -signal.SIGKILL
    assert not (tmp_path / "model.pt").exists()
    assert resumed_steps(tmp_path, monkeypatch) == list(range(3, 12))
    assert_same_model(tmp_path, unbroken)


def test_two_processes_train_all_rounds_and_report_a_single_process_metrics(
    words, tmp_path, monkeypatch
):
    import lightning

    from seesep import MPNet
    from seesep.training.loading import NumberedSampler
    from seesep.training.run import plan

    monkeypatch.setenv("GLOO_SOCKET_IFNAME", LOOPBACK)
    main([*words, "trainer.devices=2", f"output_dir={tmp_path}"])
    assert set(logged(tmp_path, "round")) == {1, 2, 3}
    run = plan(json.loads((tmp_path / "config.json").read_text()), tmp_path)
    module = MixAndSeparate(MPNet.from_checkpoint(tmp_path / "model.pt"))
    alone = lightning.Trainer(accelerator="cpu", logger=False, enable_progress_bar=False).validate(
        module, SoloDataModule(run.dataset, val_mixtures=3), verbose=False
    )[0]
    reported = load_checkpoint(tmp_path / "model.pt").training
    assert {key: reported[key] for key in alone} == pytest.approx(alone, abs=1e-4)

    def drawn(rank, world):
        return list(NumberedSampler(lambda: 8, 12, rank, world))

    assert drawn(0, 2) == drawn(0, 1)[::2] != drawn(1, 2) == drawn(0, 1)[1::2]


def test_ending_a_command_ends_the_processes_that_it_spawned(words, tmp_path):
    endless = ["trainer.devices=2", "method.training.steps=1000000", f"output_dir={tmp_path}"]
    one_task = {"SLURM_NTASKS": "1", "SLURM_NTASKS_PER_NODE": "1", "GLOO_SOCKET_IFNAME": LOOPBACK}
    with subprocess.Popen(
        [sys.executable, "-m", "seesep", *words, *endless],
        stdout=subprocess.PIPE,
        env=os.environ | one_task,
        start_new_session=True,
    ) as process:
        try:
            assert next(x for x in process.stdout if x.startswith(b"step")).startswith(b"step 1 ")
            process.terminate()
            process.communicate(timeout=30)  # the pipe closes with the last process that has it
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode != 0


def test_a_loss_that_is_not_finite_names_the_batchs_files(words, tmp_path, monkeypatch, capsys):
    cut = RandomMixtures.__getitem__

    def spoiled(self, index):
        item = cut(self, index)
        return (
            item._replace(sounds=item.sounds * torch.nan, files="bad take.mp4")
            if index == 17
            else item
        )

    monkeypatch.setattr(RandomMixtures, "__getitem__", spoiled)
    message = refusal([*words, "trainer.log_every=50", f"output_dir={tmp_path}"], capsys)
    assert "not finite at step 5, as this input is not: bad take.mp4\n" in message
    assert load_checkpoint(tmp_path / "latest.pt").training["step"] == 3


def test_an_existing_run_is_never_overwritten(words, unbroken, capsys):
    before = {path: path.read_bytes() for path in unbroken.rglob("*") if path.is_file()}
    assert "never overwritten" in refusal([*words, f"output_dir={unbroken}"], capsys)
    assert "has finished" in refusal(
        ["train", f"resume={unbroken}", f"output_dir={unbroken}"], capsys
    )
    assert before == {path: path.read_bytes() for path in unbroken.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("method.maks=binary", "method.maks"),
        ("method.mask=soft", "method.mask"),
        ("+method.extra=1", "method.extra"),
        ("num_mix=0", "num_mix"),
        ("num_mix=1", "P-Net"),
        ("method.training.steps=-1", "method.training.steps"),
        ("method.picture.weights=imagenet", "width=64"),
        ("data.classes=[kazoo]", "data.classes"),
        ("trainer.precision=8", "trainer.precision"),
    ],
)
def test_a_bad_setting_is_named_before_any_work(words, tmp_path, capsys, word, named):
    assert named in refusal([*words, word, f"output_dir={tmp_path / 'run'}"], capsys)
    assert not list(tmp_path.glob("run/*"))


def test_resnet_weights_come_from_a_path_and_are_never_silently_random(
    words, tmp_path, monkeypatch, capsys
):
    def offline(*_, **__):
        raise OSError("no network")

    wide = [*words, "method.picture.width=64", "method.training.steps=1", "val_mixtures=1"]
    monkeypatch.setattr(torchvision.models.ResNet18_Weights, "get_state_dict", offline)
    folder = f"output_dir={tmp_path / 'run'}"
    assert "weights=imagenet" in refusal([*wide, "method.picture.weights=imagenet", folder], capsys)
    assert "absent.pth" in refusal([*wide, "method.picture.weights=absent.pth", folder], capsys)
    state = torchvision.models.resnet18().state_dict()
    torch.save(state, tmp_path / "resnet.pth")
    main(
        [
            *wide,
            f"method.picture.weights={tmp_path / 'resnet.pth'}",
            "method.training.trunk_learning_rate=0",
            folder,
        ]
    )
    assert torch.equal(
        load_checkpoint(tmp_path / "run" / "model.pt").state["vision.trunk.conv1.weight"],
        state["conv1.weight"],
    )


class Planted:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return Path.touch, (self.marker,)


def test_resuming_runs_no_code_from_the_stored_files(unbroken, tmp_path, capsys):
    config, marker = json.loads((unbroken / "config.json").read_text()), tmp_path / "ran"
    resume = ["train", f"resume={tmp_path}", f"output_dir={tmp_path}"]
    (tmp_path / "config.json").write_text(json.dumps(config))
    torch.save({"state_dict": Planted(marker)}, tmp_path / "state.pt")
    assert "state.pt" in refusal(resume, capsys)
    config["logger"]["_target_"] = "pathlib.Path.touch"
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert "_target_: no such setting" in refusal(resume, capsys)
    assert not marker.exists()


def test_a_loss_that_diverges_does_not_blame_the_files(words, tmp_path, monkeypatch, capsys):
    losses = MixAndSeparate.losses
    monkeypatch.setattr(
        MixAndSeparate,
        "losses",
        lambda self, batch, step, index: {
            name: term * (torch.nan if step == 2 else 1)
            for name, term in losses(self, batch, step, index).items()
        },
    )
    message = refusal([*words, f"output_dir={tmp_path}"], capsys)
    assert "not finite at step 3, although its input is" in message and ".mkv" not in message


def test_the_first_round_is_the_model_that_mnet_would_have_trained(words, tmp_path):
    main([*words, "keep_first_round=true", f"output_dir={tmp_path / 'both'}"])
    main([*words, "method=mnet", "method.training.steps=4", f"output_dir={tmp_path / 'alone'}"])
    kept, alone = (
        method_from_checkpoint(tmp_path / name / "model.pt") for name in ("both/mnet", "alone")
    )
    assert kept.config() == alone.config()
    torch.testing.assert_close(kept.state_dict(), alone.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("more", "steps"),
    [(["method=pixelplayer"], 3), (["method.rounds=[3,1,1]"], 5), (["method.training.steps=2"], 2)],
)
def test_epochs_give_the_first_round_its_steps(tiny_stage, tiny_network, tmp_path, more, steps):
    budget = ["epochs=1", "repeats=2", "val_mixtures=1"]  # 12 mixtures from six solos
    main(["train", *tiny_stage, *tiny_network, *budget, *more, f"output_dir={tmp_path}"])
    assert load_checkpoint(tmp_path / "model.pt").method["training"]["steps"] == steps


@pytest.mark.skipif(not hasattr(signal, "sigwaitinfo"), reason="Slurm runs on Linux")
def test_under_submitit_a_run_and_its_loader_outlive_sigterm(unbroken, tmp_path, monkeypatch):
    def signal_all(self, *_):
        if self.global_step == 4:
            ids = [os.getpid(), *(child.pid for child in multiprocessing.active_children())]
            subprocess.run(["sh", "-c", f"kill -TERM {' '.join(map(str, ids))}"], check=True)

    config, bypassed = json.loads((unbroken / "config.json").read_text()), []
    config["trainer"]["workers"] = 1
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    monkeypatch.setattr(MixAndSeparate, "on_train_batch_start", signal_all)
    previous = signal.signal(signal.SIGTERM, lambda *_: bypassed.append(True))
    try:
        train(config, tmp_path)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert bypassed
    assert_same_model(tmp_path, unbroken)
