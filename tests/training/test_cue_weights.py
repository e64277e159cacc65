import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
import yaml

from seesep.config import flattened
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.media import write_video
from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.cues import Cast
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.methods.fusion.kmeans import Clusters
from seesep.methods.fusion.weights import fitted_weights
from seesep.methods.partitions import members
from seesep.training.cue_weights import __main__ as command
from seesep.training.cue_weights.fitting import batches_of, fit, outcomes
from seesep.training.cue_weights.scenes import Case
from seesep.vision.pretrained.objects import OBJECTS


def duets(count, seed):
    """Velocity is a noisy witness of whose each of two sounds is, and brightness is only noise."""
    generator, sets = torch.Generator().manual_seed(seed), members(2)
    segment = Segment(
        Clusters(0.7 * torch.eye(2), torch.full((2,), 0.5)), 1.0, torch.full((2,), 9.0)
    )
    cast = Cast(
        torch.zeros(2, len(OBJECTS)),
        torch.ones(2),
        torch.zeros(2),
        {"unknown_thing": torch.zeros(2)},
        True,
    )
    blank = SegmentEvidence(*torch.zeros(3, 2, 4), torch.ones(2, 4), {}, None)
    for _ in range(count):
        own = torch.eye(2)[torch.randperm(2, generator=generator)]
        velocity, change = torch.randn(2, 2, 2, generator=generator)
        velocity, change = (
            one @ sets.T for one in (velocity + own + 4, change + 4)
        )  # only a match counts
        truth = torch.zeros(5, 2).index_copy(0, torch.tensor([1, 3]), own)
        seen = replace(blank, velocity=velocity, change=change)
        yield Case("all", segment, seen, cast, truth, torch.ones(2))


def test_the_fit_finds_the_true_weights_and_its_confidence_holds_on_other_cases():
    weights = fit(batches_of(list(duets(1500, 0))))
    # Unit noise around two means that are 1 apart: the log-likelihood ratio is the value itself.
    assert weights["other.velocity"] == pytest.approx(1, abs=0.2)
    assert weights["other.change"] == pytest.approx(0, abs=0.15)
    found = list(outcomes(batches_of(list(duets(600, 1))), weights))
    stated = np.concatenate([one.confidences for one in found])
    right = np.concatenate([one.are_right for one in found])
    for band in (stated < 0.8, stated >= 0.8):
        assert right[band].mean() == pytest.approx(stated[band].mean(), abs=0.07)


def test_the_command_fits_on_clips_reports_on_others_and_resumes(tmp_path, monkeypatch, capsys):
    for seed, label in enumerate(("cello", "trumpet", "xylophone", "drum", "shaker", "drum")):
        scene = stage_ensemble([label], 6, seed, height_px=64, rest_share=0).example(16_000).scene
        (folder := tmp_path / "clips" / label).mkdir(parents=True, exist_ok=True)
        write_video(folder / f"{seed}.mp4", scene.video.frames(), scene.audio, fps=scene.video.fps)
    for seed, name in enumerate(("everyday", "speech", "singing")):
        (folder := tmp_path / "sounds" / name).mkdir(parents=True)
        noise = np.random.default_rng(seed).normal(0, 0.1, 16_000)
        soundfile.write(folder / "one.opus", noise, 16_000, "OPUS", format="OGG")
    for table, only in (("_PANELS", 2), ("_KINDS", "instruments others"), ("_FILMINGS", "plain")):
        monkeypatch.setattr(f"seesep.training.cue_weights.scenes.{table}", {only: 1.0})
    words = "clips sounds --work work --scenes 2 --test-scenes 1 -o weights.yaml"
    monkeypatch.setattr(sys, "argv", ["cue_weights", *words.split()])
    monkeypatch.chdir(tmp_path)
    command.main()
    first = (tmp_path / "weights.yaml").read_text()
    weights = flattened(yaml.safe_load(first))
    assert weights.keys() <= fitted_weights().keys() and weights["other.velocity"] > 0
    assert "| all | 1 |" in capsys.readouterr().out
    monkeypatch.delattr(command, "cases_of_scene")
    command.main()
    assert (tmp_path / "weights.yaml").read_text() == first
    capsys.readouterr()
    monkeypatch.setattr(sys, "argv", [*sys.argv, "--scenes", "0"])
    command.main()
    assert (tmp_path / "weights.yaml").read_text() == first
    assert "| all | 1 |" in capsys.readouterr().out
