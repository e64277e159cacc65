"""What a run says while it trains."""

import logging
import math
import time
import warnings
from typing import Any

import lightning
from lightning.pytorch.callbacks import Callback

from seesep.runtime.log import is_log_shown, show_log

logger = logging.getLogger(__name__)


_NOISE = ".*(num_workers|LeafSpec|in eval mode|srun|ddp_spawn|DistributedSampler|all_gather).*"


def quiet_lightning() -> None:
    """Hide Lightning's advice that is about our choices, not the user's."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", _NOISE)


class Messages(Callback):
    """Brings `quiet_lightning`, and the lines of our own log, to spawned processes."""

    def __init__(self) -> None:
        self._shown = is_log_shown()

    def setup(self, *_: Any, **__: Any) -> None:
        quiet_lightning()
        if self._shown:
            show_log()


_REPORT_EVERY_S = 20.0


class ProgressLines(Callback):
    """Progress for a log file."""

    def __init__(self) -> None:
        self._reported_s = -math.inf

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        due = time.monotonic() - self._reported_s > _REPORT_EVERY_S
        if due and trainer.is_global_zero and trainer.global_step:
            self._reported_s, step = time.monotonic(), trainer.global_step
            loss, name = trainer.callback_metrics["train/loss"], module.round_at(step - 1)[0]
            logger.info(f"step {step} of {trainer.max_steps} ({name} round): loss {loss:.4f}")

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            step = trainer.global_step or trainer.max_steps  # a validation alone counts no steps
            gain_db = trainer.callback_metrics["val/si_sdr_gain_db"]
            logger.info(f"step {step}: validation SI-SDR gain {gain_db:.2f} dB")
