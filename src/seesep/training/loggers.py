"""Where a run's figures go."""

from lightning.pytorch.callbacks import Callback
from lightning.pytorch.loggers import CSVLogger, Logger

from seesep.training.run import Run


def build_logger(run: Run) -> tuple[list[Logger], list[Callback]]:
    """The run's loggers, and the callbacks that feed them. Each resume adds a `logs/version_N`."""
    return [CSVLogger(run.folder, name="logs", flush_logs_every_n_steps=10)], []
