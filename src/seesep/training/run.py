"""A training run: its settings and folder, and the steps that all methods share."""

import inspect
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

import torch
from pydantic import ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from seesep.checkpoint import load_checkpoint, save_checkpoint
from seesep.config import Plain, Settings, flattened, merge, plugin
from seesep.datasets import Dataset, build_dataset
from seesep.datasets.common.provenance import record_or_check, videos_of, with_videos
from seesep.errors import ConfigError, InputError, OutputError, warn
from seesep.media.limits import MAX_SOURCES
from seesep.media.text import read_json
from seesep.methods import Method, build_method
from seesep.runtime.atomic import folder_lock, write_json
from seesep.runtime.devices import gpu_fault, gpu_type
from seesep.runtime.run_folder import CONFIG_FILE, DATA_FILE, claim_run_folder
from seesep.training.resuming import upgraded, with_changes

MODEL_FILE = "model.pt"
# Arguments of Lightning's Trainer that a run cannot do without, with the setting to use instead.
_OWN_ARGUMENTS = {
    **dict.fromkeys(("max_steps", "min_steps"), "method.training.steps"),
    **dict.fromkeys(("max_epochs", "min_epochs"), "epochs"),
    **dict.fromkeys(
        ("val_check_interval", "check_val_every_n_epoch", "limit_train_batches"),
        "trainer.validate_every",
    ),
    **dict.fromkeys(
        ("max_time", "fast_dev_run", "overfit_batches", "barebones"), "method.training.steps"
    ),
    "limit_val_batches": "val_mixtures",
    "logger": "logger",
    "default_root_dir": "output_dir",
    **dict.fromkeys(
        (
            "callbacks",
            "plugins",
            "strategy",
            "inference_mode",
            "use_distributed_sampler",
            "enable_checkpointing",
            "enable_progress_bar",
        ),
        "a Trainer of your own in Python",
    ),
}


class TrainerSettings(Settings):
    """`configs/trainer/cpu.yaml` explains each key. Further ones go to Lightning's Trainer."""

    model_config = ConfigDict(extra="allow")

    accelerator: Literal["cpu", "gpu"]
    devices: PositiveInt | Literal["auto"]
    num_nodes: PositiveInt
    precision: Literal["auto", "32-true", "bf16-mixed", "16-mixed"]
    micro_batch: PositiveInt | Literal["auto"]
    workers: NonNegativeInt
    validate_every: PositiveInt
    log_every: PositiveInt


class LoggerSettings(Settings):
    """`configs/logger/wandb.yaml` explains each key."""

    name: Literal["csv", "tensorboard", "wandb"]
    project: str = "seesep"
    entity: str | None = None
    offline: bool = False


class TrainSettings(Settings):
    """`configs/train.yaml` explains each key."""

    method: Plain
    data: Plain
    trainer: TrainerSettings
    logger: LoggerSettings
    num_mix: Annotated[int, Field(ge=1, le=MAX_SOURCES)]
    val_mixtures: PositiveInt
    seed: NonNegativeInt
    epochs: PositiveFloat | None
    repeats: PositiveInt
    keep_first_round: bool


@dataclass(frozen=True)
class Run:
    """What a recipe is given.

    Attributes:
        method: Untrained, on the CPU.
        folder: The run's own; it holds a recipe's logs, and its state if the run was resumed.
        results: A recipe adds its validation figures here. A search maximises `objective`.
        videos: Those that the model learns from, as `videos_of` gives them.
    """

    settings: TrainSettings
    method: Method
    dataset: Dataset
    folder: Path
    results: dict[str, Any] = field(default_factory=dict)
    videos: list[Plain] = field(default_factory=list)


def is_first_process() -> bool:
    """Whether this is rank 0 of the processes that torchrun or Slurm started, or the only one."""
    return int(os.environ.get("RANK", os.environ.get("SLURM_PROCID", 0))) == 0


def plan(config: Mapping[str, Any], folder: Path) -> Run:
    """Check every setting, touching no file."""
    settings = TrainSettings.parse(config)
    _check_further_arguments(settings.trainer)
    if settings.logger.name == "tensorboard" and not any(
        map(find_spec, ("tensorboard", "tensorboardX"))
    ):
        raise ConfigError("logger=tensorboard: needs pip install 'seesep[tensorboard]'")
    if settings.trainer.accelerator == "gpu" and settings.method.get("size") == "auto":
        settings = settings.model_copy(update={"method": {**settings.method, "size": "paper"}})
    method = build_method(settings.method)
    if plugin("training.recipes", method.name) is None:
        raise ConfigError(
            f"method={method.name}: has nothing to train; evaluate or use it as it is"
        )
    return Run(settings, method, build_dataset(settings.data), folder)


def train(config: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Start a run in `folder`, which must not hold one, and return its validation figures."""
    return _carry_out(_with_budget(plan(config, folder)), resuming=False)


def resume(
    folder: Path, changes: Mapping[str, Any] | None = None, *, into: Path | None = None
) -> dict[str, Any]:
    """Go on with the run in `folder` from its last saved state, under its own stored settings.

    Args:
        folder: The run's.
        changes: By dotted key. Only the hardware, and where the data lies, may differ.
        into: A new folder to go on in, which leaves the run's own as it is.
    """
    stored = read_json(folder / CONFIG_FILE)
    try:
        stored = upgraded(stored)
        plan(stored, folder)
    except (ConfigError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder / CONFIG_FILE}: not a training run's settings: {error}"
        ) from None
    run = plan(with_changes(stored, changes or {}, folder), folder)
    if (folder / MODEL_FILE).exists():
        raise InputError(f"{folder}: this run has finished; its model is {folder / MODEL_FILE}")
    moved = run.settings.data.get("root") != stored["data"].get("root")
    if moved and not (folder / DATA_FILE).exists():
        warn(f"{folder}: has no {DATA_FILE}, so nothing checks that data.root has the run's videos")
    if into is not None and into.resolve() != folder.resolve():
        run = replace(run, folder=into)
        if is_first_process():
            _copy_run(folder, into)
    return _carry_out(run, resuming=True)


def save_model(run: Run, method: Method, folder: Path, results: Mapping[str, Any]) -> None:
    """Write a finished model with the facts of its training. `model.pt` marks it as finished."""
    settings = run.settings
    facts = {"data": run.dataset.name, "num_mix": settings.num_mix, "seed": settings.seed}
    write_json(folder / "training.json", {"format": 1, **facts, **results})
    facts["videos"] = run.videos
    save_checkpoint(folder / MODEL_FILE, method.checkpoint({**facts, **results}))


def _check_further_arguments(settings: TrainerSettings) -> None:
    for key in settings.model_extra or {}:
        from lightning import Trainer

        if key in _OWN_ARGUMENTS:
            raise ConfigError(f"trainer.{key}: the run sets this itself; use {_OWN_ARGUMENTS[key]}")
        if key not in inspect.signature(Trainer).parameters:
            raise ConfigError(f"trainer.{key}: no such setting, here or in Lightning's Trainer")


def _copy_run(folder: Path, into: Path) -> None:
    if into.resolve().is_relative_to(folder.resolve()) or any(into.glob("[!.]*")):
        raise OutputError(f"output_dir={into}: must be an empty folder outside {folder}")
    with folder_lock(folder), folder_lock(into):
        try:
            shutil.copytree(folder, into, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
        except OSError as error:
            for part in into.glob("[!.]*"):
                shutil.rmtree(part) if part.is_dir() else part.unlink()
            raise OutputError(
                f"output_dir={into}: the run cannot be copied there: {error}"
            ) from None


def _record_videos(run: Run) -> None:
    """A model that starts from a checkpoint has learned from that one's videos too."""
    training, earlier = flattened(run.method.config().get("training", {})), dict[str, Any]()
    videos = [] if training.get("bank.rendered_share") == 1 else videos_of(run.dataset)
    record_or_check(run.folder, videos, run.settings.data.get("root"))
    for file in (run.folder / "latest.pt", Path(training.get("weights", ""))):
        if file.is_file():
            earlier = with_videos(earlier, {"videos": [], **load_checkpoint(file).training})
    run.videos[:] = with_videos(earlier, {"videos": videos})["videos"]


def _with_budget(run: Run) -> Run:
    """Work out the steps from `epochs`, unless they are given. The first round gets that budget."""
    settings, training = run.settings, run.settings.method.get("training", {})
    if settings.epochs is None or training.get("steps", 0) is not None:
        return run
    mixtures = settings.epochs * settings.repeats * len(run.dataset.solos("train"))
    rounds = getattr(run.method, "rounds", (1,))
    steps = max(1, round(mixtures / run.method.settings.training.batch_size))
    changes = {"training": {"steps": round(steps * sum(rounds) / rounds[0])}}
    return replace(run, method=build_method(merge(run.method.config(), changes)))


def _require_gpu() -> None:
    if (kind := gpu_type()) is None:
        raise ConfigError("trainer.accelerator=gpu: torch finds no GPU; use trainer=cpu")
    place = int(os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", 0)))
    if fault := gpu_fault(torch.device(kind, place % max(torch.cuda.device_count(), 1))):
        raise ConfigError(f"trainer.accelerator=gpu: {fault}; or use trainer=cpu")


def _carry_out(run: Run, *, resuming: bool) -> dict[str, Any]:
    settings = run.settings
    if settings.trainer.accelerator == "gpu":
        _require_gpu()
    recipe: Any = plugin("training.recipes", run.method.name)
    if not is_first_process():
        recipe.fit(run)
        return run.results
    stored = {**settings.model_dump(mode="json"), "method": run.method.config()}
    with claim_run_folder(run.folder, stored, resuming=resuming):
        _record_videos(run)
        save_model(run, recipe.fit(run), run.folder, run.results)
    return run.results
