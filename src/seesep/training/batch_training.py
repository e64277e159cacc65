"""The base of the modules that bring their own examples to a run."""

from typing import Any

from torch import nn
from torch.utils.data import DataLoader, Dataset

from seesep.training.callbacks.loss_check import check_losses
from seesep.training.callbacks.preflight import Preflight
from seesep.training.loading import NumberedData, NumberedSampler, share_of
from seesep.training.run import Run
from seesep.training.step_training import StepTraining


class BatchTraining(StepTraining):
    """Takes each step's batch in passes that fit the device, and adds up their gradients.

    Args:
        run: Its trainer settings and folder are used.
        network: What is trained.
        examples: Endless. Example i must follow from the seed and i alone.
        steps: Of the optimiser.
        batch_size: Examples per step, over all processes.
    """

    def __init__(
        self, run: Run, network: nn.Module, examples: Dataset, steps: int, batch_size: int
    ) -> None:
        super().__init__()
        self.network, self.steps, self._folder = network, steps, run.folder
        self._settings, self._batch_size = run.settings.trainer, batch_size
        self.data = NumberedData(
            examples, batch_size, self._settings.workers, self._settings.validate_every
        )

    def setup(self, stage: str) -> None:
        # Not among the trainer's callbacks, as a subclass may first make its examples here.
        preflight = Preflight(self._settings, self._folder, self._batch_size, self.data)
        preflight.setup(self.trainer, self, stage)

    def train_dataloader(self) -> DataLoader[Any]:
        self.data.trainer = self.trainer
        return self.data.train_dataloader()

    def share_of(self, count: int) -> NumberedSampler:
        """This process's numbers among `count` examples, padded so that all take equal turns."""
        return share_of(count, self.trainer)

    def check_losses(self) -> None:
        """Stop if a loss since the last check is not finite."""
        check_losses(self.trainer)
