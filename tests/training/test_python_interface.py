import re
import shutil
from pathlib import Path

import lightning
import pytest
import timm
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from seesep import MixAndSeparate, MPNet, Scene, SeesepError, SoloDataModule
from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.config import nested, parse_assignments
from seesep.datasets import load_dataset
from seesep.media import Audio, Box
from seesep.media.video import Pictures
from seesep.methods import method_from_checkpoint

QUIET = {"accelerator": "cpu", "logger": False, "enable_checkpointing": False}
QUIET |= {"enable_progress_bar": False, "enable_model_summary": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")


def settings_of(words, group):
    own = [
        word.removeprefix(f"{group}.").replace(":", ": ")
        for word in words
        if word.startswith(f"{group}.")
    ]
    return nested(parse_assignments(own))


@pytest.fixture
def model(tiny_network):
    return MPNet(seed=0, **settings_of(tiny_network, "method"))


@pytest.fixture
def data(tiny_stage):
    return SoloDataModule("stage", val_mixtures=3, **settings_of(tiny_stage, "data"))


def given(batch=2, samples=3000):
    return torch.randn(batch, samples), torch.randint(256, (batch, 2, 1, 3, 32, 48)).byte()


def test_the_examples_of_the_manual_run(tiny_stage, tmp_path, monkeypatch):
    stage = load_dataset("stage", settings_of(tiny_stage, "data"))
    for solo in (solo for split in ("train", "val") for solo in stage.solos(split)):
        (copy := tmp_path / "solos" / f"{solo.id}.mkv").parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(solo.path, copy)
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    first, second = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    short = first.replace("=3000", "=1").replace("num_mix=2", "batch_size=2, val_mixtures=1")
    exec(short, names := {})
    assert names["stems"].shape == (1, 2, 96_000) and names["trainer"].global_step == 1
    assert method_from_checkpoint("model.pt").settings.stop_threshold != 0.02
    assert len(load_checkpoint("model.pt").training["videos"]) == 9
    exec(second, names)
    assert isinstance(names["module"].model.network.vision.trunk[0], nn.Conv2d)


def test_a_plain_trainer_trains_the_model_that_the_command_does(
    model, data, tiny_stage, tiny_network, tmp_path
):
    words = [*tiny_stage, *tiny_network, "method.training.steps=7", "trainer.micro_batch=2"]
    main(["train", *words, "+trainer.gradient_clip_val=0.01", f"output_dir={tmp_path}"])
    data = SoloDataModule(data.dataset, batch_size=2, val_mixtures=1)
    trainer = lightning.Trainer(
        max_steps=7, accumulate_grad_batches=2, gradient_clip_val=0.01, **QUIET
    )
    trainer.fit(MixAndSeparate(model), data)
    assert trainer.accumulate_grad_batches == 2
    wanted = load_checkpoint(tmp_path / "model.pt").state
    torch.testing.assert_close(model.network.state_dict(), wanted, atol=0, rtol=0)


def test_a_lightning_checkpoint_opens_alone_and_resumes_to_the_same_model(model, data, tmp_path):
    saver = lightning.pytorch.callbacks.ModelCheckpoint(tmp_path, "{step}", save_top_k=-1)
    data.epoch_steps = 2
    trainer = lightning.Trainer(
        max_steps=4, **QUIET | {"enable_checkpointing": True}, callbacks=saver
    )
    trainer.fit(MixAndSeparate(model), data)
    halfway = MixAndSeparate.load_from_checkpoint(tmp_path / "step=2.ckpt")
    assert not torch.equal(halfway.network.plus.norm.weight, model.network.plus.norm.weight)
    lightning.Trainer(max_steps=4, **QUIET).fit(halfway, data, ckpt_path=tmp_path / "step=2.ckpt")
    torch.testing.assert_close(halfway.model.state_dict(), model.state_dict(), atol=0, rtol=0)


def test_stems_follow_the_level_of_each_mixture_and_survive_a_file(model, tmp_path):
    (mixture, frames), gains = given(), torch.tensor([[1e-3], [50.0]])
    model.eval().save(tmp_path / "model.pt")
    louder = MPNet.from_checkpoint(tmp_path / "model.pt")(gains * mixture, frames)
    torch.testing.assert_close(louder / gains[..., None], model(mixture, frames), atol=1e-4, rtol=0)
    assert model.double()(mixture.double(), frames).dtype == torch.float64


def test_the_stems_are_those_that_the_method_gives_for_boxes(model):
    (mixture, frames), method = given(1), model.eval().method
    frames, method.trained = frames[..., :32], True
    picture = torch.cat(list(frames[0, :, 0]), -1).movedim(0, -1).contiguous().numpy()
    audio, boxes = (
        Audio.from_tensor(mixture, model.rate_hz),
        (Box(0, 0, 32, 32), Box(32, 0, 32, 32)),
    )
    scene = Scene(audio, Pictures(lambda _: picture, 1, 1), boxes=boxes)
    wanted = torch.cat([source.audio.read() for source in method.separate(scene).sources])
    torch.testing.assert_close(model(mixture, frames)[0], wanted, atol=1e-2, rtol=0)


@pytest.mark.parametrize(
    "spoil",
    [lambda m, f: (m[0], f), lambda m, f: (m, f.float()), lambda m, f: (m, f.movedim(3, -1))],
)
def test_input_of_another_form_is_refused(model, spoil):
    with pytest.raises(ValueError, match="must be"):
        model(*spoil(*given()))


@pytest.mark.parametrize(
    ("rounds", "learning"), [([1, 0, 0], {"vision", "minus"}), ([1e-9, 1, 0], {"plus"})]
)
def test_a_loss_of_ones_own_trains_the_networks_of_the_round(tiny_network, rounds, learning):
    model = MPNet(**settings_of(tiny_network, "method"), rounds=rounds)
    module = MixAndSeparate(model, loss=nn.functional.mse_loss, steps=9)
    module.losses((torch.randn(2, 2, 3000), given()[1]), 5, 0)["own"].backward()
    learned = (name for name, one in model.network.named_parameters() if one.grad is not None)
    assert {name.partition(".")[0] for name in learned} == learning


def test_an_optimiser_of_ones_own_keeps_its_rate_and_epochs_are_divided_among_the_rounds(model):
    optimizer = torch.optim.SGD(model.parameters(), 0.125)
    module = MixAndSeparate(model, optimizer=optimizer)
    loader = DataLoader(TensorDataset(torch.randn(10, 2, 3000), given(10)[1]), 2)
    (trainer := lightning.Trainer(max_epochs=2, **QUIET)).fit(module, loader)
    assert trainer.optimizers == [optimizer] and optimizer.param_groups[0]["lr"] == 0.125
    assert module.round_ends == [7, 8, 10]


def test_a_trunk_of_ones_own_is_asked_for_again(tmp_path):
    def trunk():
        return nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(3, 5))

    model, inputs = MPNet(vision=trunk(), unet_widths=[4]).eval(), given()
    model.save(tmp_path / "model.pt")
    with pytest.raises(SeesepError, match="give it as vision="):
        method_from_checkpoint(tmp_path / "model.pt")
    again = MPNet.from_checkpoint(tmp_path / "model.pt", vision=trunk())
    assert torch.equal(again(*inputs), model(*inputs))


@pytest.mark.parametrize(
    ("share", "step", "learns", "follows_batch"),
    [(0.5, 2, False, False), (0.5, 3, True, False), (0.5, 9, True, False), (0, 0, True, True)],
)
def test_a_pretrained_trunk_waits_for_its_head_and_keeps_its_statistics(
    share, step, learns, follows_batch, tmp_path
):
    file = tmp_path / "trunk.pt"
    torch.save(timm.create_model("test_resnet").state_dict(), file)
    settings = {"unet_widths": [2], "picture.weights": str(file), "training.probe_share": share}
    model = MPNet("paper", vision="test_resnet", seed=0, **settings)
    vision = model.network.vision
    before = [buffer.clone() for buffer in vision.trunk.buffers()]
    batch = torch.randn(2, 2, 3000), given()[1]
    sum(MixAndSeparate(model, steps=10).losses(batch, step, 0).values()).sum().backward()
    assert vision.head.weight.grad.any()
    assert (next(vision.trunk.parameters()).grad is not None) == learns
    assert all(map(torch.equal, before, vision.trunk.buffers())) != follows_batch
    assert model.train().network.vision.features(batch[1].movedim(3, -1)).requires_grad
