"""Files that a release wrote must open in every later one. Add to these; never rewrite them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import seesep
from seesep.checkpoint import load_checkpoint, load_tensors
from seesep.commands.main import main
from seesep.datasets.base import Solo
from seesep.datasets.common.cache import CacheSettings, prepare
from seesep.media import Audio, Box
from seesep.media.video import Pictures
from seesep.methods import method_from_checkpoint
from seesep.training.step_training import StepTraining

STORED = Path(__file__).with_name("format-1")
TONE = 0.5 * torch.sin(2 * torch.pi * 400 * torch.arange(800) / 8000)


def test_a_format_1_checkpoint_separates_as_it_did():
    method = method_from_checkpoint(STORED / "model.pt")
    picture = Pictures(lambda _: np.full((8, 8, 3), 100, np.uint8), 1, 10)
    scene = seesep.Scene(Audio.from_tensor(TONE, 8000), picture, (Box(0, 0, 4, 8), Box(4, 0, 4, 8)))
    levels = [source.audio.rms() for source in method.separate(scene).sources]
    assert levels == pytest.approx([0.16392, 0.09257], abs=1e-4)
    assert method.settings.stop_threshold == 0.03


def test_a_format_1_cache_is_used_without_decoding_again(tmp_path):
    shutil.copytree(STORED / "cache", tmp_path / "cache")
    solo = Solo(
        "flute/tone.mkv", "flute", STORED / "tone.mkv", opener=lambda: pytest.fail("decoded")
    )
    (prepared,) = prepare(
        [solo], tmp_path / "cache", CacheSettings(rate_hz=8000, side_px=8, fps=10)
    ).ready
    np.testing.assert_allclose(
        prepared.sound() / prepared.rms, TONE / TONE.std(correction=0), atol=1e-3
    )
    np.testing.assert_array_equal(prepared.frames(), np.full((1, 8, 8, 3), 100))


def test_a_format_1_result_opens_whole():
    separation = seesep.load_result(STORED / "result")
    (source,) = separation.sources
    torch.testing.assert_close(source.audio.read()[0], 0.75 * TONE)
    torch.testing.assert_close(separation.rest.read()[0], 0.25 * TONE)
    assert (separation.method, separation.notes, separation.details) == (
        "fusion",
        ["A note."],
        {"count": 1},
    )
    assert (separation.scene.name, separation.scene.start_s) == ("tone.mkv", 1.5)
    assert (source.box, source.confidence, source.details) == (
        (1, 2, 3, 4),
        0.5,
        {"onsets_s": [0.05]},
    )
    assert source.heat_map.tolist() == [[0, 1]]
    assert (source.activity.values.tolist(), source.pitch.values.tolist()) == ([0.25, 1], [0, 400])


@pytest.mark.parametrize(("name", "steps"), [("mpnet", [2, 3, 4]), ("miml", [2, 3, 4, 5])])
def test_a_run_that_release_0_1_left_unfinished_goes_on_where_it_stopped(
    tmp_path, monkeypatch, name, steps
):
    shutil.copytree(STORED.with_name("runs-0.1") / name, tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    taken = []
    monkeypatch.setattr(
        StepTraining, "on_train_batch_start", lambda self, *_: taken.append(self.global_step)
    )
    main(["train", "resume=run"])
    finished = load_checkpoint(tmp_path / "run" / "model.pt")
    assert taken == steps
    if name == "mpnet":  # what that release gave for the run without a stop
        assert finished.training["val/loss"] == pytest.approx(0.352135, abs=1e-3)
        assert (finished.method["order"], finished.method["target"]) == ("energy", "magnitude")
    else:
        stored = load_tensors(STORED.with_name("runs-0.1") / name / "classifier-state.pt")
        assert torch.equal(finished.state["vision.head.weight"], stored["network"]["head.weight"])
