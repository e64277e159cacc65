import pytest
import soundfile
import torch
import wandb

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main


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
