"""Builds the Lightning trainer: devices, precision, logger, and state that survives a kill."""

import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback, RichProgressBar
from lightning.pytorch.plugins import CheckpointIO
from lightning.pytorch.utilities.model_helpers import is_overridden

from seesep.checkpoint import load_tensors, save_checkpoint, save_tensors
from seesep.devices import gpu_type
from seesep.errors import SeesepError, is_out_of_memory
from seesep.media.text import read_json
from seesep.shell import path_word
from seesep.training.batches import HARDWARE_FILE
from seesep.training.loggers import build_logger
from seesep.training.memory import SHARED_MEMORY, lacks_shared_memory, micro_batches
from seesep.training.processes import (
    EndSpawned,
    KeepSigterm,
    Quiet,
    arrange,
    quiet_lightning,
    spawned_errors,
)
from seesep.training.run import Run, TrainerSettings

STATE_FILE, LATEST_FILE = "state.pt", "latest.pt"
_REPORT_EVERY_S = 20.0


def fit_module(
    run: Run, module: lightning.LightningModule, steps: int, state_file: str = STATE_FILE
) -> dict[str, float]:
    """Train `module` up to `steps`, from its state in the run's folder if there is one.

    Returns:
        The figures of the validation after the last step, if the module has one.
    """
    state = run.folder / state_file
    with _memory_errors(run, getattr(module, "memory_remedy", None)), spawned_errors():
        trainer = _build_trainer(run, steps, state)
        with _interruptions(trainer):
            trainer.fit(module, ckpt_path=state if state.exists() else None)
        if is_overridden("validation_step", module) and not trainer.callback_metrics:
            trainer = _build_trainer(run, steps, state)  # the state was that of the last step
            with _interruptions(trainer):
                trainer.validate(module, verbose=False)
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


def _build_trainer(run: Run, steps: int, state: Path) -> lightning.Trainer:
    settings = run.settings.trainer
    quiet_lightning()
    strategy, environment = arrange(settings)
    logger, callbacks = build_logger(run)
    on_terminal = sys.stdout.isatty()
    return lightning.Trainer(
        accelerator=settings.accelerator,
        devices=settings.devices,
        num_nodes=settings.num_nodes,
        strategy=strategy,
        precision=_precision(settings),
        benchmark=False,  # cuDNN's search would pick other kernels after a resume
        max_steps=steps,
        max_epochs=-1,
        inference_mode=False,  # a logger's traced heat maps need gradients
        num_sanity_val_steps=0,
        log_every_n_steps=min(settings.log_every, settings.validate_every),
        use_distributed_sampler=False,
        logger=logger,
        callbacks=[
            Quiet(),
            *callbacks,
            _SaveState(state, settings.validate_every),
            KeepSigterm(),
            EndSpawned(),
            RichProgressBar() if on_terminal else _Lines(),
        ],
        plugins=[_PlainCheckpoints(), environment],
        enable_checkpointing=False,
        enable_model_summary=False,
        enable_progress_bar=on_terminal,
        default_root_dir=run.folder,
    )


def _precision(settings: TrainerSettings) -> Any:
    if settings.precision != "auto":
        return settings.precision
    if settings.accelerator == "gpu":
        if gpu_type() != "cuda":
            return "32-true"
        return (
            "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"
        )
    # Emulated bfloat16 is far slower than float32.
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return "bf16-mixed" if native else "32-true"


class _PlainCheckpoints(CheckpointIO):
    """Atomic writes, and reads that run no code."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class _SaveState(Callback):
    def __init__(self, path: Path, every: int) -> None:
        self._path, self._every = path, every

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # which makes Lightning validate a last, shorter stretch

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        module.check_losses()
        if trainer.global_step % self._every == 0 or trainer.global_step == trainer.max_steps:
            trainer.save_checkpoint(self._path, weights_only=False)
            if trainer.is_global_zero and (latest := module.latest()):
                save_checkpoint(self._path.with_name(LATEST_FILE), latest)


class _Lines(Callback):
    """Progress for a log file."""

    def __init__(self) -> None:
        self._reported_s = -math.inf

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        due = time.monotonic() - self._reported_s > _REPORT_EVERY_S
        if due and trainer.is_global_zero and trainer.global_step:
            self._reported_s, step = time.monotonic(), trainer.global_step
            loss, name = trainer.callback_metrics["train/loss"], module.round_at(step - 1)[0]
            print(f"step {step} of {trainer.max_steps} ({name} round): loss {loss:.4f}", flush=True)

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            step = trainer.global_step or trainer.max_steps  # a validation alone counts no steps
            gain_db = trainer.callback_metrics["val/si_sdr_gain_db"]
            print(f"step {step}: validation SI-SDR gain {gain_db:.2f} dB", flush=True)
