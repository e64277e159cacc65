"""How the processes of a run answer signals."""

import signal
import threading
from typing import Any

import lightning
from lightning.pytorch.callbacks import Callback


class EndSpawned(Callback):
    """Ends spawned processes with their parent. They would train on, in a folder no longer held."""

    def on_exception(self, trainer: lightning.Trainer, *_: Any) -> None:
        for process in getattr(trainer.strategy.launcher, "procs", ()):
            process.kill()


class KeepSigterm(Callback):
    """Gives SIGTERM back to the handler that the process had before Lightning took it.

    Lightning's ends the run. Slurm sends that signal before it stops a job, and submitit has to
    outlive it to queue the job again.
    """

    _handler: Any = None

    def setup(self, *_: Any, **__: Any) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if callable(self._handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)

    def on_validation_start(self, *_: Any) -> None:
        self.on_train_start()
