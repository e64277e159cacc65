"""Files that the code of release 0.2.0 wrote, with what that release made of them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import seesep
from seesep.checkpoint import load_checkpoint, load_tensors
from seesep.commands.main import main
from seesep.datasets import load_dataset
from seesep.datasets.base import Solo
from seesep.datasets.common.lists import load_mixtures
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.evaluation.gathering import read_results
from seesep.media import Box, read_audio
from seesep.methods import method_from_checkpoint
from seesep.methods.fusion.settings import BankSettings
from seesep.training import trainer
from seesep.training.recipes.fusion import bank

STORED = Path(__file__).with_name("release-0.2")
TONE = 0.25 * torch.sin(2 * torch.pi * 400 * torch.arange(8000) / 8000)


@pytest.fixture
def dataset(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    split = {"by": "time", "val": 0, "test": 0.6}
    return load_dataset(
        "folder", {"root": "solos", "cache": "cache", "rate_hz": 8000, "split": split}
    )


def test_listed_mixtures_load_from_decoded_solos_without_decoding_again(dataset, monkeypatch):
    monkeypatch.setattr(Solo, "open", lambda _: pytest.fail("decoded"))
    (mixture,) = load_mixtures(Path("evaluation/mixtures.json"), "folder")
    example = dataset.load(mixture)
    flute = [part.id for part in mixture.parts].index("flute/tone.mkv")
    assert (mixture.duration_s, mixture.parts[flute].start_s) == (0.6, 0.4)
    torch.testing.assert_close(example.stems[flute], TONE[3200:] * 0.2 * 2**0.5, atol=1e-4, rtol=0)


def test_a_bank_of_clips_is_used_without_making_it_again(dataset, monkeypatch):
    monkeypatch.setattr(bank, "_write", lambda *_: pytest.fail("made again"))
    settings = BankSettings(clips=3, rendered_share=1, soundfonts=(), synthetic_speech=False)
    found = bank.prepare_bank(dataset, "train", settings)
    assert [bank.SOUND_CLASSES[number] for number in found.classes()[0]] == [
        "other",
        "other",
        "animal",
    ]
    np.testing.assert_allclose(found.sounds()[0, :, 5000], [0.01487, -0.5767, -0.005383], 1e-3)


def test_an_evaluation_is_gathered():
    (result,) = read_results([STORED / "evaluation"])
    assert (result.method, result.num_mix, result.mixtures) == ("mixture", 2, 1)
    assert result.figures["nsdr"]["mean"] == pytest.approx(0, abs=1e-3)


def test_a_result_with_attenuated_flac_stems_opens_whole_and_is_remixed(dataset):
    (source,) = seesep.load_result("result").sources
    torch.testing.assert_close(source.audio.read()[0], 8 * TONE, atol=1e-3, rtol=0)
    assert (source.label, source.box, source.confidence) == ("flute", (1, 2, 3, 4), 0.5)
    assert (source.track.at(0.4), source.track.at(0.6)) == (Box(1, 2, 3, 4), None)
    main(["remix", "result", "-o", "new.mkv"])
    torch.testing.assert_close(read_audio(Path("new.mkv")).read()[0], TONE, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("mpnet", [0.01253, 0.0166]),
        ("miml", [0.01773, 0.01773]),
        ("fusion", [0.02429, 0.02255]),
        ("joint_nnls", [0.01886, 0.01819]),
        ("pitch_streams", [0.0236, 0.02497]),
    ],
)
def test_a_checkpoint_opens_whole_and_separates(name, levels):
    path = STORED / "models" / f"{name}.pt"
    method, stored = method_from_checkpoint(path), load_checkpoint(path)
    torch.testing.assert_close(dict(method.state_dict()), stored.state, atol=0, rtol=0)
    duet = stage_ensemble(["cello", "flute"], 1.5, 0, height_px=64, fps=10)
    sources = method.separate(replace(duet.example(16_000).scene, boxes=duet.boxes)).sources
    # Fusion's tiny network is all but untrained, so its clusters follow the rounding.
    tolerance = 0.5 if name == "fusion" else 0.02
    assert [source.audio.rms() for source in sources] == pytest.approx(levels, rel=tolerance)
    if name == "fusion":  # two halves of the mixture are within its tolerance
        first, second = (source.audio.read() for source in sources)
        assert (first - second).norm() > 0.1 * (first + second).norm()


@pytest.mark.filterwarnings("ignore:the learned weights")
@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("mpnet", [3, 4, 5]),
        ("miml", [3, 4, 1, 2, 3, 4]),
        ("fusion", [3, 4]),
        ("joint_nnls", [3, 4]),
    ],
)
def test_a_stopped_run_goes_on_to_the_model_of_a_whole_one(dataset, monkeypatch, name, steps):
    taken = []
    monkeypatch.setattr(
        trainer.ProgressLines,
        "on_train_batch_end",
        lambda _, fit, *__: taken.append(fit.global_step),
    )
    (state_file,) = Path("runs", name).glob("*state.pt")
    stopped = load_tensors(state_file)["state_dict"]
    main(["train", f"resume=runs/{name}"])
    whole, resumed = map(load_checkpoint, (f"models/{name}.pt", f"runs/{name}/model.pt"))
    assert taken == steps
    # joint_nnls learns from tracks, and that release drew other boxes.
    within_db = 0.3 if name == "joint_nnls" else 0.1
    assert abs(resumed.training["objective"] - whole.training["objective"]) < within_db
    assert resumed.state.keys() == whole.state.keys()
    # So few steps hardly change the objective, so what they learned is compared as well.
    if name == "joint_nnls":
        for key in ("coupling", "sparsity"):
            assert resumed.method[key] == pytest.approx(whole.method[key], rel=0.03)
    else:
        prefix = "vision." if name == "miml" else ""
        stopped = {prefix + key.removeprefix("network."): one for key, one in stopped.items()}
        keys = [key for key in stopped.keys() & whole.state.keys() if stopped[key].dim() > 1]
        after, before = (
            sum((state[key] - whole.state[key]).norm() for key in keys)
            for state in (resumed.state, stopped)
        )
        assert after < 0.3 * before
