"""Where a run's figures go: always a CSV file, and TensorBoard or Weights & Biases if asked."""

import os
import tempfile
import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger
from torch import Tensor

from seesep.errors import ConfigError
from seesep.export.pictures import draw_spectrograms, marked_frame
from seesep.media import Audio
from seesep.media.text import read_json
from seesep.methods import Method
from seesep.runtime.atomic import write_json
from seesep.scene import Scene
from seesep.training.run import Run, is_first_process


def build_logger(run: Run) -> list[Logger]:
    """The run's loggers. Each call adds a `logs/version_N`."""
    table = CSVLogger(run.folder, name="logs", flush_logs_every_n_steps=10)
    if run.settings.logger.name == "csv":
        return [table]
    if run.settings.logger.name == "tensorboard":
        return [table, TensorBoardLogger(run.folder, "tensorboard", "", default_hp_metric=False)]
    return [table, _wandb_logger(run)]


def log_separation(
    loggers: Sequence[Logger],
    method: Method,
    scene: Scene,
    references: Tensor,
    estimates: Tensor,
    step: int | None,
) -> None:
    """Show one mixture to the loggers that take media.

    Args:
        loggers: The run's.
        method: Draws the heat maps, told only the number of sources.
        scene: The mixture and its picture.
        references: The true sources, `(sources, samples)`.
        estimates: What the method made of them, given each one's picture.
        step: Of training.
    """
    for logger in (one for one in loggers if isinstance(one, WandbLogger)):
        import wandb

        grid = [[("mixture", scene.audio)]]
        for number, pair in enumerate(zip(references, estimates, strict=True), 1):
            sounds = [Audio.from_tensor(one, scene.audio.rate_hz) for one in pair]
            grid.append([(f"reference {number}", sounds[0]), (f"estimate {number}", sounds[1])])
        peak = max(float(audio.read().abs().max()) for row in grid for _, audio in row)
        clips = [
            wandb.Audio(audio.read()[0].numpy() / max(peak, 1), audio.rate_hz, title)
            for row in grid
            for title, audio in row
        ]
        with tempfile.TemporaryDirectory() as folder:
            picture = Path(folder) / "spectrograms.png"
            draw_spectrograms(picture, [[grid[0][0], None], *grid[1:]])
            media: dict[str, Any] = {
                "val/audio": clips,
                "val/spectrograms": wandb.Image(str(picture)),
            }
            if scene.video is not None:
                found = method.separate(replace(scene, source_count=len(references)))
                media["val/heat_maps"] = wandb.Image(marked_frame(found))
            logger.log_metrics(media, step)


def _wandb_logger(run: Run) -> WandbLogger:
    settings = run.settings.logger
    if settings.offline:  # or it would still send reports of its own errors
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    if not is_first_process():
        return WandbLogger(save_dir=run.folder)  # which does nothing on other ranks
    identity = run.folder / "wandb" / "identity.json"
    if not identity.exists():  # a resumed run goes on under the same id
        write_json(identity, {"id": uuid.uuid4().hex[:12]})
    if wandb.run is not None and wandb.run.id == read_json(identity)["id"]:
        return WandbLogger(save_dir=run.folder, experiment=wandb.run)  # an earlier part began it
    wandb.finish()  # the run of a sweep's previous job
    logger = WandbLogger(
        name="/".join(run.folder.resolve().parts[-2:]),
        save_dir=run.folder,
        id=read_json(identity)["id"],
        project=settings.project,
        entity=settings.entity,
        offline=settings.offline,
        config={**run.settings.model_dump(mode="json"), "method": run.method.config()},
    )
    try:
        _ = logger.experiment
    except wandb.Error as error:
        raise ConfigError(
            f"logger=wandb: {' '.join(str(error).split())} (or set logger.offline=true)"
        ) from None
    return logger
