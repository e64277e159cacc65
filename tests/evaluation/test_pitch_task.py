"""`task=pitch` and training, on a small rendered copy of URMP's layout."""

import csv
import json

import numpy as np
import pytest
import torch
from scipy.stats import ttest_1samp

from seesep.commands.main import main
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.evaluation import pitch as task
from seesep.evaluation.pitch_report import paired_p_value
from seesep.media import Audio, write_video, write_wav
from seesep.methods import method_from_checkpoint
from seesep.scene import Series

PIECES = {"01_One_vn_vc": ["vn", "vc"], "02_Two_vn_vn_vc": ["vn", "vn", "vc"]}


@pytest.fixture(scope="module")
def urmp(tmp_path_factory):
    root = tmp_path_factory.mktemp("urmp")
    for seed, (piece, codes) in enumerate(PIECES.items()):
        labels = [{"vn": "violin", "vc": "cello"}[code] for code in codes]
        ensemble = stage_ensemble(labels, 2.5, seed, rest_share=0.6, height_px=64, fps=8)
        example, folder = ensemble.example(16_000), root / piece
        write_video(folder / f"Vid_{piece}.mp4", ensemble.video.frames(), None, fps=8)
        for at, (code, player) in enumerate(zip(codes, example.players, strict=True)):
            name = f"{at + 1}_{code}_{piece[:6]}"
            write_wav(folder / f"AuSep_{name}.wav", Audio.from_tensor(example.stems[at], 16_000))
            table = np.stack([player.pitch.times_s, player.pitch.values], 1)
            np.savetxt(folder / f"F0s_{name}.txt", table, "%.3f")
    return f"data.root={root}"


def test_the_urmp_experiment_leaves_each_piece_out_and_writes_table_1(urmp, tmp_path, monkeypatch):
    left_out, fit = [], task.fit_on_solos
    monkeypatch.setattr(task, "fit_on_solos", lambda *args: left_out.append(args[3]) or fit(*args))
    main(["evaluate", "experiment=pitch_urmp", urmp, "num_mix=3", f"output_dir={tmp_path}"])
    assert left_out == [{piece} for piece in PIECES]
    with (tmp_path / "pieces.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [(row["polyphony"], row["playing_3"] != "") for row in table] == [("2", 0), ("3", 1)]
    results = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert {name: own["mixtures"] for name, own in results.items()} == {"2": 4, "3": 1, "all": 5}
    for measure in ("estimation", "streaming"):
        figures = results["all"][measure]
        assert figures["truth"]["mean"] > max(figures["audio"]["mean"], 0.5)
        assert 0 < figures["video"]["p"] < 1
    assert (tmp_path / "accuracy.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_picture_there_is_no_video_condition(urmp, tmp_path):
    words = ["task=pitch", "method=pitch_streams", "data=urmp", urmp, "data.picture=none"]
    main(["evaluate", *words, "count=1", "export=true", f"output_dir={tmp_path}"])
    result = json.loads((tmp_path / "summary.json").read_text())["results"]["all"]
    assert (list(result["streaming"]), result["playing"]) == (["audio", "truth"], None)
    assert (tmp_path / "examples" / "0000" / "truth" / "pitches.mid").exists()


def test_training_cross_validates_and_its_checkpoint_holds_the_classifier(urmp, tmp_path):
    words = ["method=pitch_streams", "data=urmp", urmp, "data.train_pieces=[1,2]"]
    main(["train", *words, "method.playing.leave_one_piece_out=true", f"output_dir={tmp_path}"])
    assert list(json.loads((tmp_path / "training.json").read_text())["by_piece"]) == list(PIECES)
    classifier = method_from_checkpoint(tmp_path / "model.pt").classifier
    with np.load(tmp_path / "playing.npz") as arrays:
        np.testing.assert_equal(classifier.arrays(), dict(arrays))


def test_annotations_are_read_at_the_nearest_time_and_end_in_silence():
    series = Series(0.023 + 0.01 * torch.arange(3).double(), torch.tensor([100.0, 0, 300]))
    assert task.on_frames(series, 8).tolist() == [0, 0, 100, 0, 300, 300, 0, 0]


def test_the_t_test_is_paired_and_needs_a_spread():
    wanted = ttest_1samp([0.1, 0.2, 0.1], 0).pvalue
    assert paired_p_value([0.1, 0.5, 0.8], [0.2, 0.7, 0.9]) == pytest.approx(wanted)
    assert paired_p_value([0.5], [0.6]) is paired_p_value([0.1, 0.2], [0.1, 0.2]) is None
