import os
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from filelock import FileLock
from hypothesis import settings

from seesep.commands.memory import collect_garbage_seldom, keep_freed_memory

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)  # the suite runs one process per core
os.environ["OMP_NUM_THREADS"] = "1"  # a child process must round as this one does
os.environ["SEESEP_NO_MODELS"] = "1"  # but see the fixture `models`
collect_garbage_seldom()
keep_freed_memory()


@pytest.fixture(autouse=True)
def seeded():
    """No test depends on what the ones before it drew."""
    torch.manual_seed(0)


@pytest.fixture
def models(monkeypatch):
    """The default detector and classifier, if `seesep models` has fetched them, for `Scene`."""
    from seesep.vision.pretrained.hub import default_models, find_model

    found = {role: find_model(role, name) for role, name in default_models()}
    if not (found["detector"] and found["classifier"]):
        pytest.skip("the pretrained models are not on this machine")
    monkeypatch.delenv("SEESEP_NO_MODELS")
    return {role: str(model.path) if model else "none" for role, model in found.items()}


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

    own = tmp_path_factory.getbasetemp()  # the suite's processes share the folder above theirs
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "trained"
    words = [*tiny_stage, *tiny_network, *quick_learning]
    words.append("method.margin_cells=0")  # a backdrop needs more steps than a test has
    # With two performers of each class, it leaves much of a new duet in the rest on some CPUs.
    words += [f"data.root={folder}-stage", "data.solos_per_class={train:12,val:1,test:1}"]
    words.append("method.training.steps=700")  # with fewer, rounding decides how well it learns
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "model.pt").exists():
            main(["train", *words, f"output_dir={folder}"])
    return folder / "model.pt"


@pytest.fixture(scope="session")
def talker():
    """Makes a synthetic voice, and a real face (NASA's, from scikit-image) whose jaw moves with it.

    `talker(seed, seconds, speaks)` gives the sound at 16 kHz and a function from a time to an RGB
    picture of 160 x 160. `speaks(times_s)` says when. All talkers have the same voice.
    """
    portrait = pytest.importorskip("skimage.data").astronaut()[20:300, 84:364]
    portrait = cv2.resize(portrait, (160, 160), interpolation=cv2.INTER_AREA)
    down, across = np.mgrid[:160, :160].astype(np.float32)
    jaw = np.clip((down - 67) / 4, 0, 1) * np.exp(
        -(((across - 80) / 22) ** 2) - ((down - 78) / 22) ** 2
    )

    def make(seed, seconds, speaks=np.ones_like):
        rng, times_s = np.random.default_rng(seed), np.arange(round(seconds * 16_000)) / 16_000
        knots_s = rng.uniform(0.07, 0.2, round(15 * seconds)).cumsum() - 0.2
        heights = rng.uniform(0.5, 1, len(knots_s)) * (np.arange(len(knots_s)) % 2)
        opening = np.interp(times_s, knots_s, heights) * speaks(times_s)
        phase = 2 * np.pi * np.cumsum(140 + 25 * np.sin(3 * times_s + seed)) / 16_000
        formants = [
            np.exp(-(((k - 5) / 2) ** 2)) + np.exp(-(((k - 11) / 3) ** 2)) / 2 + 1 / k
            for k in range(1, 25)
        ]
        sound = 0.05 * opening * sum(a * np.sin(k * phase) for k, a in enumerate(formants, 1))

        def picture(time_s):
            sway = np.float32(1.5 * np.sin(2.3 * time_s + seed))
            drop = 4 * opening[min(round(time_s * 16_000), len(opening) - 1)] * jaw
            gap = np.clip(drop - np.abs(2 * (down - 69) - drop), 0, 1) * (
                np.abs(across + sway - 80) < 9
            )
            places = across + sway, (down - drop).astype(np.float32)
            face = cv2.remap(portrait, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
            return (face * (1 - 0.8 * gap[..., None])).astype(np.uint8)

        return torch.from_numpy(sound).float(), picture

    return make


@pytest.fixture
def drawn_faces(monkeypatch, talker):
    """In place of the detector and the face model, a search for the portrait of `talker`."""
    from seesep.vision.pretrained.detector import Detection
    from seesep.vision.pretrained.face_detector import Face
    from seesep.vision.pretrained.hub import Model

    eyes = talker(0, 1)[1](0)[20:65, 50:110]

    def corners(frame):
        likeness = cv2.matchTemplate(frame, eyes, cv2.TM_CCOEFF_NORMED)
        peaks = (likeness > 0.8) & (likeness == cv2.dilate(likeness, np.ones((41, 41))))
        return np.argwhere(peaks)[:, ::-1] - (50.0, 20.0)

    def people(_, frames):
        return [
            [Detection(np.append(one + 10, one + 150), "person", 1.0) for one in corners(frame)]
            for frame in frames
        ]

    def faces(frame):
        return [
            Face(np.array([x + 80, y + 56, 60]), np.array([0, 0.28])) for x, y in corners(frame)
        ]

    found = {role: Model("drawn", Path()) for role in ("detector", "faces")}
    monkeypatch.setattr("seesep.vision.tracking.scene_cues.available_models", lambda _: found)
    monkeypatch.setattr("seesep.vision.scan.key_frames.detect", people)
    monkeypatch.setattr("seesep.vision.scan.key_frames.FaceDetector", lambda _: faces)
    return found
