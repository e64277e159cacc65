from dataclasses import replace

import pytest
import torch

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.config import parse_assignments
from seesep.datasets import load_dataset
from seesep.errors import MissingCueError
from seesep.media import Audio
from seesep.methods import load_method, method_from_checkpoint
from seesep.methods.stems import windows
from seesep.metrics.separation import si_sdr
from seesep.training.callbacks import state


@pytest.fixture(scope="module", params=["pixelplayer", "miml"])
def method(request, tmp_path_factory, tiny_stage, tiny_network, tiny_miml, quick_learning):
    own = {
        "pixelplayer": ["method=pixelplayer", *tiny_network, *quick_learning],
        "miml": ["method=miml", *tiny_miml, "method.bags.small={count:36,epochs:40,batch_size:12}"],
    }[request.param]
    folder, steps = tmp_path_factory.mktemp("baseline"), 250 if "pixel" in request.param else 80
    main(["train", *tiny_stage, *own, f"method.training.steps={steps}", f"output_dir={folder}"])
    return method_from_checkpoint(folder / "model.pt")


@pytest.fixture(scope="module")
def examples(tiny_stage):
    """Of the training split: two solos a class teach too little to ask for more."""
    words = [word.removeprefix("data.") for word in tiny_stage if "{" not in word]
    counts = {"solos_per_class": {"train": 2, "val": 1, "test": 1}}
    stage = load_dataset("stage", parse_assignments(words) | counts)
    return [stage.load(mixture) for mixture in stage.mixtures("train", 2, 4, 0)]


def gain_db(method, examples, cues):
    gains = []
    for example in examples:
        sources = method.separate(replace(example.scene, **cues(example))).sources
        stems = torch.cat([source.audio.read() for source in sources])
        gains.append(si_sdr(example.stems, stems) - si_sdr(example.stems, example.stems.sum(0)))
    return float(torch.cat(gains).mean())


def boxes(example):
    return tuple(player.box for player in example.players)


def test_each_box_gets_its_own_sound(method, examples):
    assert gain_db(method, examples, lambda one: {"boxes": boxes(one)}) > 1.5
    assert gain_db(method, examples, lambda one: {"boxes": boxes(one)[::-1]}) < -3


def hot_sides(scores):
    heat = torch.zeros(scores.shape[1:])
    heat[:, [0, -1]] = 1
    return heat


def test_with_no_boxes_the_players_are_found_left_to_right(method, examples, monkeypatch):
    if method.name == "pixelplayer":
        # In 32 pixels every place of the map sees both players, so its heat is left to chance.
        monkeypatch.setattr(method, "_added_sound", lambda *glimpse: hot_sides(glimpse[2]))
    assert gain_db(method, examples, lambda _: {"source_count": 2}) > 1


@pytest.mark.parametrize("method", ["pixelplayer"], indirect=True)
def test_a_place_that_differs_from_the_background_is_the_hot_one(method, examples):
    scene = examples[0].scene
    mixture, components, _ = next(method._glimpses(scene))
    window = next(iter(windows(scene.duration_s, method.window_s, 0.0)))
    player, background = (
        method.network.vision(half).amax((-2, -1))
        for half in method._frames(scene.video, window).chunk(2, -2)
    )
    scores = background[:, None, None].repeat(1, 3, 5)
    scores[:, 1, 3] = player
    heat = method._added_sound(mixture, components, scores)
    assert heat[1, 3] > 0.999 * heat.sum() > 0


def test_with_no_count_each_source_has_a_place(method, examples):
    sources = method.separate(examples[0].scene).sources
    assert sources and all(one.box and one.heat_map.max() == 1 for one in sources)


@pytest.mark.parametrize("sound", [torch.zeros(16_000), torch.linspace(0, 999, 3200).sin()])
def test_silence_and_a_short_clip_give_finite_stems(method, examples, sound):
    scene = replace(examples[0].scene, audio=Audio.from_tensor(sound, 16_000))
    for cues in ({}, {"source_count": 2}, {"boxes": boxes(examples[0])}):
        rest = method.separate(replace(scene, **cues)).rest.read()
        assert rest.isfinite().all() and (sound.any() or not rest.any())


@pytest.mark.parametrize("name", ["pixelplayer", "miml"])
def test_an_untrained_baseline_asks_for_a_checkpoint(name, examples):
    with pytest.raises(MissingCueError, match="checkpoint"):
        load_method(name).separate(examples[0].scene)


@pytest.mark.parametrize("stopped_in", ["classifier", "miml"])
def test_miml_resumes_to_the_same_model(tmp_path, tiny_stage, tiny_miml, monkeypatch, stopped_in):
    words = [
        "train",
        *tiny_stage,
        "method=miml",
        *tiny_miml,
        "method.training.steps=4",
        "trainer.validate_every=2",
    ]
    words += ["method.bags.small={count:4,epochs:3,batch_size:2}"]
    main([*words, f"output_dir={tmp_path / 'whole'}"])
    save = state.save_tensors

    def save_and_stop(path, content):
        save(path, content)
        if path.name.startswith(stopped_in):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(state, "save_tensors", save_and_stop)
        main([*words, f"output_dir={tmp_path / 'stopped'}"])
    saved = []
    monkeypatch.setattr(
        state,
        "save_tensors",
        lambda *given: saved.append(given[1]["global_step"]) or save(*given),
    )
    main(["train", f"resume={tmp_path / 'stopped'}"])
    assert saved == {"classifier": [4, 2, 4, 6], "miml": [4, 6]}[stopped_in]
    whole, resumed = (load_checkpoint(tmp_path / run / "model.pt") for run in ("whole", "stopped"))
    torch.testing.assert_close(resumed.state, whole.state, rtol=0, atol=0)
