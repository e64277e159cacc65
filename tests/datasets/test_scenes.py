import csv

import numpy as np
import pytest
import torch

from seesep.commands.main import main
from seesep.datasets import load_dataset
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import ConfigError
from seesep.media import write_video
from seesep.methods import load_method
from seesep.metrics.separation import si_sdr

LABELS = ("cello", "flute", "trumpet", "xylophone", "drum", "shaker")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("solos")
    for seed, label in enumerate(LABELS):
        scene = stage_ensemble([label], 3, seed, height_px=64, rest_share=0).example(16_000).scene
        (root / label).mkdir()
        write_video(
            root / label / "take.mp4", scene.video.frames(), scene.audio, fps=scene.video.fps
        )
    return root


def example(root, filming, num_mix=2):
    scenes = load_dataset("scenes", {"root": str(root), "filming": filming, "mixture_s": 2.5})
    return scenes.load(scenes.mixtures("test", num_mix, 1, 0)[0])


def test_the_halves_share_no_file_and_each_has_every_kind(root):
    def labels(split, **changes):
        return [
            one.label for one in load_dataset("scenes", {"root": str(root), **changes}).solos(split)
        ]

    assert labels("val") == ["cello", "trumpet", "drum"]
    assert labels("test") == ["flute", "xylophone", "shaker"]
    assert labels("test", kinds=["others"]) == ["shaker"]


def test_each_way_of_filming_keeps_the_answers_true(root):
    plain = example(root, "plain")
    mixture = plain.scene.audio.read()[0]
    assert plain.stems.std(1).tolist() == pytest.approx([0.05] * 2, rel=0.02)
    unseen, idle = example(root, "offscreen"), example(root, "bystander")
    assert torch.equal(unseen.scene.audio.read()[0], mixture) and torch.equal(
        unseen.stems, plain.stems[:1]
    )
    assert unseen.scene.video.size == plain.players[0].box[2:]
    assert (
        torch.equal(idle.scene.audio.read(), plain.stems[:1])
        and idle.scene.video.size == plain.scene.video.size
    )
    late = example(root, "title")
    assert torch.equal(late.stems[:, 32_000:], plain.stems) and not late.stems[:, :32_000].any()
    (first,), (after_title,) = plain.scene.video.frames_at([1]), late.scene.video.frames_at([3])
    assert np.array_equal(first.pixels, after_title.pixels)
    assert (example(root, "turns").stems.abs().amin(0) > 1e-6).float().mean() < 0.03
    with pytest.raises(ConfigError, match="num_mix=2"):
        example(root, "offscreen", 1)


def test_the_ideal_mask_removes_a_sound_from_off_screen(root):
    unseen = example(root, "offscreen")
    (found,) = load_method("ideal_mask").separate_knowing(unseen.scene, unseen.stems).sources
    assert si_sdr(unseen.stems[0], found.audio.read()[0]) > 10


def test_evaluate_scores_scenes_from_the_video_alone(root, tmp_path, capsys):
    words = f"data=scenes data.root={root} data.filming=offscreen count=1 given=nothing"
    main(
        [
            "evaluate",
            *words.split(),
            "pairing=place",
            "floor_db=-10",
            "+method.pitch=false",
            f"output_dir={tmp_path}",
        ]
    )
    assert "paired by place, floor -10 dB" in " ".join(capsys.readouterr().out.split())
    with (tmp_path / "scores.csv").open(encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table))
    assert [(row["method"], row["source"]) for row in rows] == [
        (name, "1") for name in ("mixture", "fusion", "ideal_mask")
    ]
    assert abs(float(rows[0]["sdr"])) < 1
