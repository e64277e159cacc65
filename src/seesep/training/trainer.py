"""Builds the Lightning trainer: devices, precision, logger, and state that survives a kill."""

import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback, RichProgressBar
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.model_helpers import is_overridden

from seesep.errors import ConfigError, SeesepError, is_out_of_memory
from seesep.media.text import read_json
from seesep.runtime.devices import gpu_type
from seesep.runtime.kernel_check import cpu_has_bfloat16
from seesep.runtime.shell import path_word
from seesep.training.callbacks.loss_check import LossCheck
from seesep.training.callbacks.messages import Messages, ProgressLines, quiet_lightning
from seesep.training.callbacks.preflight import HARDWARE_FILE
from seesep.training.callbacks.preview import Preview
from seesep.training.callbacks.signals import EndSpawned, KeepSigterm
from seesep.training.callbacks.state import (
    BEST_FILE,
    STATE_FILE,
    PlainCheckpoints,
    SaveBest,
    SaveState,
)
from seesep.training.loading import SHARED_MEMORY, lacks_shared_memory
from seesep.training.loggers import build_logger
from seesep.training.memory import micro_batches
from seesep.training.processes import arrange, spawned_errors
from seesep.training.run import Run, TrainerSettings


def fit_module(
    run: Run,
    module: lightning.LightningModule,
    steps: int,
    state_file: str = STATE_FILE,
    *,
    data: lightning.LightningDataModule | None = None,
    callbacks: Sequence[Callback] = (),
) -> dict[str, float]:
    """Train `module` up to `steps`, from its state in the run's folder if there is one.

    Returns:
        The figures of the validation after the last step, if the module has one.
    """
    state = run.folder / state_file
    with _memory_errors(run, getattr(module, "memory_remedy", None)), spawned_errors():
        trainer = _build_trainer(run, steps, state, callbacks)
        with _interruptions(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=state if state.exists() else None)
        if is_overridden("validation_step", module) and not trainer.callback_metrics:
            trainer = _build_trainer(run, steps, state, [])  # the state was that of the last step
            with _interruptions(trainer):
                trainer.validate(module, datamodule=data, verbose=False)
    figures = trainer.callback_metrics.items()
    return {name: float(value) for name, value in figures if name.startswith("val/")}


@contextmanager
def _memory_errors(run: Run, remedy: str | None) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, MemoryError, OSError) as error:
        if lacks_shared_memory(error):
            raise SeesepError(
                f"too little shared memory in {SHARED_MEMORY}; enlarge it (docker run --shm-size), "
                f"or go on with {resume_word(run)} trainer.workers=0 trainer.devices=1"
            ) from error
        if not is_out_of_memory(error):
            raise
        remedy = remedy.replace("resume=RUN", resume_word(run)) if remedy else _smaller_passes(run)
        raise SeesepError(f"out of memory; {remedy}") from error


def resume_word(run: Run) -> str:
    """The argument of `train.py` that goes on with a run."""
    return path_word(run.folder, "resume")


@contextmanager
def _interruptions(trainer: lightning.Trainer) -> Iterator[None]:
    """Lightning answers Ctrl-C and SIGTERM by a silent exit, and then ignores Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if not (trainer.received_sigterm or isinstance(stop.__context__, KeyboardInterrupt)):
            raise
        signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None


def _smaller_passes(run: Run) -> str:
    settings, chosen = run.settings.trainer, run.folder / HARDWARE_FILE
    processes = settings.num_nodes * (1 if settings.devices == "auto" else settings.devices)
    share = run.method.settings.training.batch_size // processes
    most = None if settings.micro_batch == "auto" else settings.micro_batch
    # If `auto` has chosen nothing, it has tried every size.
    used = micro_batches(share, most)[0 if most or chosen.exists() else -1]
    if chosen.exists():
        used = min(used, read_json(chosen)["micro_batch"])
    if used == 1:
        return (
            "even one mixture per pass does not fit. Free the device's memory or use a larger one, "
            f"and go on with {resume_word(run)}, or start again with method.size=small"
        )
    return f"go on with {resume_word(run)} trainer.micro_batch={used // 2}"


def _build_trainer(
    run: Run, steps: int, state: Path, callbacks: Sequence[Callback]
) -> lightning.Trainer:
    settings = run.settings.trainer
    quiet_lightning()
    strategy, environment = arrange(settings)
    on_terminal = sys.stdout.isatty()
    changeable: dict[str, Any] = {
        "benchmark": False,  # cuDNN's search would pick other kernels after a resume
        "num_sanity_val_steps": 0,
        "log_every_n_steps": min(settings.log_every, settings.validate_every),
        "enable_model_summary": False,
    }
    fixed = {
        "accelerator": settings.accelerator,
        "devices": settings.devices,
        "num_nodes": settings.num_nodes,
        "strategy": strategy,
        "precision": _precision(settings),
        "max_steps": steps,
        "max_epochs": -1,
        "inference_mode": False,  # a logger's traced heat maps need gradients
        "use_distributed_sampler": False,
        "logger": build_logger(run),
        "callbacks": [
            Messages(),
            LossCheck(run.folder, settings.log_every),
            *callbacks,
            SaveBest(run.folder / BEST_FILE),
            *([Preview()] if run.settings.logger.name == "wandb" else []),
            SaveState(state, settings.validate_every),
            KeepSigterm(),
            EndSpawned(),
            RichProgressBar() if on_terminal else ProgressLines(),
        ],
        "plugins": [PlainCheckpoints(), environment],
        "enable_checkpointing": False,
        "enable_progress_bar": on_terminal,
        "default_root_dir": run.folder,
    }
    further = settings.model_extra or {}
    try:
        return lightning.Trainer(**(changeable | further | fixed))
    except (MisconfigurationException, TypeError, ValueError) as error:
        if not further:
            raise
        keys = ", ".join(f"trainer.{key}" for key in further)
        raise ConfigError(f"{keys}: {' '.join(str(error).split())}") from None


def _precision(settings: TrainerSettings) -> Any:
    if settings.precision != "auto":
        return settings.precision
    if settings.accelerator == "gpu":
        if gpu_type() != "cuda":
            return "32-true"
        return (
            "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"
        )
    return "bf16-mixed" if cpu_has_bfloat16() else "32-true"
