"""A run knows its videos, its best model and the weights that it began with."""

import json
import shutil

import pytest
import torch

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.config import parse_assignments
from seesep.datasets import load_dataset
from seesep.datasets.base import SPLITS
from seesep.models.visual_stream import VisualStream
from seesep.training.mix_and_separate import MixAndSeparate

STEPS = ["method.training.steps=6", "trainer.validate_every=2", "val_mixtures=1"]
STILL = [f"method.training.{part}learning_rate=1e-9" for part in ("", "trunk_", "head_")]


@pytest.fixture(scope="module")
def words(tiny_network):
    return ["train", *tiny_network, *STEPS, "data=folder", "data.root=solos"]


def stop_at_step_3(words):
    def stop(self, *_):
        if self.global_step == 3:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(MixAndSeparate, "on_train_batch_start", stop)
        main(words)


@pytest.fixture(scope="module")
def template(tiny_stage, words, tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    stage = load_dataset("stage", parse_assignments(w[5:].replace(":", ": ") for w in tiny_stage))
    for solo in (solo for split in SPLITS for solo in stage.solos(split)):
        (copy := folder / "solos" / f"{solo.id}.mkv").parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(solo.path, copy)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        main([*words, "output_dir=whole"])
        stop_at_step_3([*words, "output_dir=stopped"])
    return folder


@pytest.fixture(autouse=True)
def here(template, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "here"))
    return tmp_path / "here"


def assert_same_weights(first, second, **tolerance):
    states = (load_checkpoint(f"{run}/model.pt").state for run in (first, second))
    torch.testing.assert_close(*states, **{"atol": 0, "rtol": 0} | tolerance)


def seen(checkpoint, folder, *words):
    data = ["data=folder", "data.root=solos", "count=2", *words]
    main(["evaluate", f"checkpoint={checkpoint}", *data, f"output_dir={folder}"])
    return json.loads((folder / "summary.json").read_text())["seen_in_training"]


def test_a_run_goes_on_in_a_new_folder_after_its_data_has_moved(here):
    (here / "solos").rename("moved")
    before = {path: path.read_bytes() for path in here.glob("stopped/*.*")}
    main(["train", "resume=stopped", "data.root=moved", "output_dir=new"])
    assert_same_weights("new", "whole")
    assert before == {path: path.read_bytes() for path in here.glob("stopped/*.*")}
    with pytest.raises(SystemExit):
        main(["train", "resume=stopped", "data.root=moved", "output_dir=whole"])


@pytest.mark.parametrize("change", ["missing", "new", "changed"])
def test_a_run_does_not_go_on_with_other_videos(here, change, capsys):
    video = here / "solos/train/cello" / ("0009.mkv" if change == "new" else "0000.mkv")
    video.unlink() if change == "missing" else video.write_bytes(b"another video")
    with pytest.raises(SystemExit):
        main(["train", "resume=stopped"])
    assert f"1 {change}, such as train/cello/{video.name}" in capsys.readouterr().err


def test_a_video_of_training_is_known_under_any_name_also_after_fine_tuning(here, words, capsys):
    assert seen("whole/model.pt", here / "clean") == [] and "warning" not in capsys.readouterr().err
    for label in ("cello", "flute"):
        (here / f"solos/train/{label}/0000.mkv").replace(f"solos/test/{label}/0000.mkv")
    shutil.rmtree("solos/test/shaker")
    main([*words, "method.training.weights=whole/model.pt", "output_dir=tuned"])
    for at, checkpoint in enumerate(["whole/best.pt", "tuned/model.pt"]):
        assert seen(checkpoint, here / str(at)) == ["test/cello/0000.mkv", "test/flute/0000.mkv"]
        assert "was trained or validated on 2 of the 2" in capsys.readouterr().err


def test_other_parts_of_the_same_videos_are_not_taken_for_training_data(here, words):
    shutil.move("solos/train", "flat")
    shutil.rmtree("solos")
    shutil.move("flat", "solos")
    by_time = "data.split={by:time,val:0.3,test:0.3}"
    main([*words, by_time, "method.training.steps=1", "output_dir=time"])
    assert seen("time/model.pt", here / "same", by_time) == []
    assert seen("time/model.pt", here / "more", by_time, "data.split.test=0.5")


def test_fine_tuning_starts_from_all_that_fits_and_refuses_another_design(words, capsys):
    start = ["method.training.weights=whole/model.pt", "seed=1", *STILL]
    main([*words, *start, "method=mnet", "output_dir=mnet"])
    main([*words, *start, "method.training.weights=mnet/model.pt", "output_dir=again"])
    first, last = (load_checkpoint(f"{run}/model.pt").state for run in ("whole", "again"))
    kept = {key: torch.allclose(first[key], last[key], atol=1e-5) for key in first}
    kernels = {key.partition(".")[0]: kept[key] for key in reversed(first) if first[key].dim() == 4}
    assert kernels == {"vision": True, "minus": True, "plus": False}
    with pytest.raises(SystemExit):
        main([*words, *start, "method.components=5", "output_dir=other"])
    assert "weights=whole/model.pt: its tensor minus." in capsys.readouterr().err


def test_the_best_model_is_kept_across_a_resume(words, monkeypatch):
    def validated(self):
        self.log("val/si_sdr_gain_db", {2: 5.0, 4: 1.0, 6: 3.0}[self.global_step])

    monkeypatch.setattr(MixAndSeparate, "on_validation_epoch_end", validated)
    stop_at_step_3([*words, "output_dir=run"])
    at_step_2 = load_checkpoint("run/latest.pt").state
    main(["train", "resume=run"])
    best = load_checkpoint("run/best.pt")
    assert (best.training["step"], best.training["val/si_sdr_gain_db"]) == (2, 5.0)
    torch.testing.assert_close(best.state, at_step_2, atol=0, rtol=0)


def test_a_frozen_trunk_sees_each_frame_once_also_across_a_resume(here, words, monkeypatch):
    frozen, features, seen_frames = (
        [*words, "method.picture.frozen=true"],
        VisualStream.features,
        [],
    )
    frozen += ["method.training.silent_share=0.3", "method.max_sources=1"]
    main([*frozen, "output_dir=frozen"])
    monkeypatch.setattr(
        VisualStream,
        "features",
        lambda self, x: seen_frames.append(self.training) or features(self, x),
    )
    stop_at_step_3([*frozen, "output_dir=run"])
    assert not seen_frames
    main(["train", "resume=run"])
    assert_same_weights("run", "frozen")
    state = load_checkpoint("run/model.pt").state
    assert state["vision.trunk.bn1.num_batches_tracked"] == 0
    main([*frozen, "seed=1", "output_dir=other"])
    assert len(list(here.glob("solos/.seesep-cache/*/*-features-*"))) == 2


def test_cached_features_give_the_vectors_that_their_frames_give():
    from seesep import MPNet, SoloDataModule

    batches, models = [], [MPNet(seed=0, picture={"frozen": one}).eval() for one in (True, False)]
    for model in models:
        data = SoloDataModule("folder", root="solos", model=model, val_mixtures=1)
        batches.append(next(iter(data.val_dataloader())))
    assert [batch.frames.shape[3] for batch in batches] == [128, 3]
    vectors = [models[0].network.look(batch.frames.movedim(3, -1)) for batch in batches]
    torch.testing.assert_close(*vectors, atol=1e-3, rtol=0)


def test_tensorboard_gets_the_validation(here, words):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    main([*words, "logger=tensorboard", "output_dir=run"])
    scores = EventAccumulator(str(here / "run/tensorboard")).Reload().Scalars("val/loss")
    wanted = load_checkpoint("run/model.pt").training["val/loss"]
    assert len(scores) == 3 and scores[-1].value == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("max_steps=3", "use method.training.steps"),
        ("gradient_clip=3", "no such setting"),
        ("gradient_clip_algorithm=best", "trainer.gradient_clip_algorithm:"),
    ],
)
def test_a_further_argument_of_the_trainer_is_never_dropped(words, capsys, word, said):
    with pytest.raises(SystemExit):
        main([*words, f"+trainer.{word}", "output_dir=run"])
    assert said in capsys.readouterr().err
