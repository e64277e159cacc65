"""The whole path in miniature: render data, train MP-Net, evaluate it, separate a duet."""

from itertools import count
from pathlib import Path

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from seesep.api import save, separate
from seesep.config import CONFIG_DIR, Plain
from seesep.datasets import build_dataset
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.evaluation.setup import evaluate
from seesep.media import write_video
from seesep.scene import Separation
from seesep.training.run import MODEL_FILE, train

_DUET, _DUET_S, _DUET_SEED = ("cello", "trumpet"), 8.0, 1
_TEST_MIXTURES = 20


def run_demo(folder: Path, steps: int | None = None) -> tuple[Separation, Path]:
    """Run the demo in a new `run-N` under `folder`; return the duet's separation and its folder."""
    run = next(path for number in count(1) if not (path := folder / f"run-{number}").exists())
    training = _config(
        "train", "experiment=demo", *([] if steps is None else [f"method.training.steps={steps}"])
    )
    data = training["data"] | {"root": str(folder / "data")}
    checkpoint = run / "train" / MODEL_FILE

    print("1/4 Rendering performers", flush=True)
    dataset = build_dataset(data)
    for split in ("train", "val", "test"):
        dataset.solos(split)

    print("2/4 Training a small MP-Net", flush=True)
    train(training | {"data": data}, checkpoint.parent)

    print("3/4 Evaluating it on performers that it has not met", flush=True)
    scoring = _config("evaluate") | {
        "data": data,
        "checkpoint": str(checkpoint),
        "count": _TEST_MIXTURES,
    }
    evaluate(scoring, run / "evaluate")

    print("4/4 Separating a duet, given only the video", flush=True)
    duet, video = stage_ensemble(_DUET, _DUET_S, _DUET_SEED), run / "duet.mp4"
    write_video(
        video, duet.video.frames(), duet.example(data["rate_hz"]).scene.audio, fps=duet.video.fps
    )
    separation = separate(video, checkpoint=checkpoint)
    save(separation, run / "duet")
    return separation, run / "duet"


def _config(name: str, *overrides: str) -> Plain:
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        config = OmegaConf.to_container(compose(name, list(overrides)))
    assert isinstance(config, dict)
    return {str(key): value for key, value in config.items() if key not in ("output_dir", "resume")}
