import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)  # the suite runs one process per core
os.environ["OMP_NUM_THREADS"] = "1"  # a child process must round as this one does


@pytest.fixture(autouse=True)
def seeded():
    """No test depends on what the ones before it drew."""
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def shared_data():
    """Real recordings, which are kept beside the repository and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no real recordings beside the repository")
    return folder


@pytest.fixture(scope="session")
def tiny_stage(tmp_path_factory):
    """Hydra overrides for a stage that renders in a second."""
    return [
        f"data.root={tmp_path_factory.mktemp('stage')}",
        "data.classes=[cello,flute,shaker]",
        "data.solos_per_class={train:2,val:1,test:1}",
        "data.solo_s=2",
        "data.height_px=64",
        "data.fps=5",
    ]


@pytest.fixture(scope="session")
def tiny_network():
    """Hydra overrides for a network that takes a training step in a few milliseconds."""
    return [
        "method.unet_widths=[8,8,8]",
        "method.components=4",
        "method.sound={window_samples:512,hop_samples:256,rows:32,frames:64}",
        "method.picture={side_px:32,frames:1,width:4}",
        "method.training={batch_size:4,crop_frames:8,cache_side_px:40,silent_share:0}",
        "trainer.precision=32-true",
        "val_mixtures=3",
    ]


@pytest.fixture(scope="session")
def tiny_miml():
    """The same for `method=miml`."""
    return [
        "method.hidden=32",
        "method.bases_per_bag=8",
        "method.bases_per_class=24",
        "method.iterations=30",
        "method.sound={window_samples:512,hop_samples:256,frames:64}",
        "method.picture={side_px:32,frames:1,width:4}",
        "method.training={batch_size:4,cache_side_px:40,trunk_learning_rate:0.01}",
        "method.training.head_learning_rate=0.01",
        "trainer.precision=32-true",
        "val_mixtures=1",
    ]


@pytest.fixture(scope="session")
def tiny_fusion():
    """The same for `method=fusion`."""
    return [
        "method=fusion",
        "method.width_scale=0.15",
        "method.training={batch_size:4,crop_frames:16}",
        "method.training.bank.clips=6",
        "trainer.precision=32-true",
        "val_mixtures=1",
    ]


@pytest.fixture(scope="session")
def quick_learning():
    """Hydra overrides under which the tiny network learns from any seed."""
    rates = "learning_rate:0.01,trunk_learning_rate:0.005,head_learning_rate:0.005"
    return [f"method.training={{steps:250,{rates}}}"]


@pytest.fixture(scope="session")
def tiny_checkpoint(tmp_path_factory, tiny_stage, tiny_network, quick_learning):
    """An MP-Net that has learned to tell the tiny stage's three instruments apart."""
    from seesep.commands.main import main

    folder = tmp_path_factory.mktemp("trained") / "run"
    words = [*tiny_stage, *tiny_network, *quick_learning]
    words.append("method.margin_cells=0")  # a backdrop needs more steps than a test has
    main(["train", *words, f"output_dir={folder}"])
    return folder / "model.pt"
