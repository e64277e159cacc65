import csv
import json

import pytest
import soundfile
import torch
import wandb

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.config import choices, plugin

TRAINABLE = [name for name in choices("method") if plugin("training.recipes", name)]


@pytest.fixture
def words(tiny_stage, tiny_network, tmp_path, monkeypatch):
    for name in ("CONFIG", "CACHE", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "home"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    method = ["method=pixelplayer", *tiny_network, "method.training.steps=2"]
    return ["train", *tiny_stage, *method, "trainer.validate_every=1"]


def test_wandb_offline_gets_figures_and_media_and_changes_no_weight(words, tmp_path):
    main([*words, "logger=wandb", "logger.offline=true", f"output_dir={tmp_path / 'logged'}"])
    wandb.finish()
    wandb.teardown()
    (run,) = (tmp_path / "logged" / "wandb").glob("offline-run-*")
    record = next(run.glob("*.wandb")).read_bytes()
    assert b"train/loss" in record and b"val/si_sdr_gain_db" in record
    assert len(list(run.rglob("spectrograms*.png"))) == len(list(run.rglob("heat_maps*.png"))) == 2
    sounds = [soundfile.read(path)[0] for path in run.rglob("*.wav")]
    assert len(sounds) >= 5 and all(sound.any() for sound in sounds)
    assert "train/loss" in next((tmp_path / "logged").rglob("metrics.csv")).read_text()

    main([*words, f"output_dir={tmp_path / 'plain'}"])
    logged, plain = (load_checkpoint(tmp_path / name / "model.pt") for name in ("logged", "plain"))
    torch.testing.assert_close(logged.state, plain.state, rtol=0, atol=0)


def test_a_refusal_by_wandb_is_one_clear_line(words, tmp_path, monkeypatch, capsys):
    def refuse(**_):
        raise wandb.errors.UsageError("No API key configured.")

    monkeypatch.setattr(wandb, "init", refuse)
    with pytest.raises(SystemExit):
        main([*words, "logger=wandb", "logger.offline=true", f"output_dir={tmp_path / 'run'}"])
    assert "error: logger=wandb: No API key configured." in capsys.readouterr().err


# Every logger also writes the CSV file, and M-Net is a part of MP-Net.
@pytest.mark.parametrize("logger", [name for name in choices("logger") if name != "csv"])
@pytest.mark.parametrize("name", [name for name in TRAINABLE if name != "mnet"])
def test_every_trainable_method_finishes_under_every_logger(
    words, tiny_stage, tiny_network, tiny_miml, tiny_fusion, tmp_path, name, logger
):
    uneven = ["method.training.steps=3", "trainer.validate_every=2", "val_mixtures=1"]
    own = {
        "miml": [*tiny_miml, *uneven, "method.bags.small={count:4,epochs:1,batch_size:2}"],
        "fusion": [*tiny_fusion[1:], *uneven],
        "joint_nnls": [*uneven, "method.iterations=2", "method.training.mixtures=1"],
        "pitch_streams": ["data.classes=[cello]", "data.rest_share=0.5"],
    }.get(name, [*tiny_network, *uneven])
    offline = ["logger.offline=true"] if logger == "wandb" else []
    run = tmp_path / "run"
    main(
        [
            "train",
            *tiny_stage,
            f"method={name}",
            *own,
            f"logger={logger}",
            *offline,
            f"output_dir={run}",
        ]
    )
    wandb.finish()
    assert load_checkpoint(run / "model.pt").method["name"] == name
    results = json.loads((run / "training.json").read_text())
    figure = "accuracy" if name == "pitch_streams" else "val/si_sdr_gain_db"
    last = [row[figure] for row in logged_rows(run) if row.get(figure)][-1]
    assert float(last) == pytest.approx(results[figure], abs=1e-5)
    if logger == "wandb":
        wandb.teardown()  # until then, its service may still be writing
        (record,) = run.glob("wandb/offline-run-*/*.wandb")
        assert figure.encode() in record.read_bytes()


def logged_rows(run):
    for path in sorted(run.glob("logs/*/metrics.csv")):
        yield from csv.DictReader(path.read_text().splitlines())
