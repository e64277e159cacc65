"""Builds the Lightning trainer: devices, precision, logger, and state that survives a kill."""

import logging
import math
import sys
import time
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback, RichProgressBar
from lightning.pytorch.plugins import CheckpointIO

from seesep.checkpoint import load_tensors, save_checkpoint, save_tensors
from seesep.training.loggers import build_logger
from seesep.training.processes import EndSpawned, arrange
from seesep.training.run import Run, TrainerSettings

STATE_FILE, LATEST_FILE = "state.pt", "latest.pt"
_REPORT_EVERY_S = 20.0


def build_trainer(run: Run, steps: int) -> lightning.Trainer:
    """A trainer for `steps` steps of `run`."""
    settings = run.settings.trainer
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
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
        num_sanity_val_steps=0,
        log_every_n_steps=min(settings.log_every, settings.validate_every),
        use_distributed_sampler=False,
        logger=logger,
        callbacks=[
            *callbacks,
            _SaveState(run.folder),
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
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        module.check_losses()
        # A stretch cut short by a signal or by the last step is no place to resume from.
        if trainer.global_step % trainer.num_training_batches == 0:
            trainer.save_checkpoint(self._folder / STATE_FILE, weights_only=False)
            if trainer.is_global_zero:
                save_checkpoint(
                    self._folder / LATEST_FILE,
                    module.method.checkpoint({"step": trainer.global_step}),
                )


class _Lines(Callback):
    """Progress for a log file."""

    def __init__(self) -> None:
        self._reported_s = -math.inf

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        if trainer.is_global_zero and time.monotonic() - self._reported_s > _REPORT_EVERY_S:
            self._reported_s, step = time.monotonic(), trainer.global_step
            loss, stage = trainer.callback_metrics["train/loss"], module.round_at(step - 1)[0]
            print(
                f"step {step} of {trainer.max_steps} ({stage} round): loss {loss:.4f}", flush=True
            )

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            gain_db = trainer.callback_metrics["val/si_sdr_gain_db"]
            print(
                f"step {trainer.global_step}: validation SI-SDR gain {gain_db:.2f} dB", flush=True
            )
