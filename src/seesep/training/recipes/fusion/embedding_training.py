"""The Lightning module that trains the embedding network."""

import torch
from torch import Tensor

from seesep.methods.fusion import Fusion
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.network.loss import embedding_losses
from seesep.training.recipes.fusion.bank import Bank
from seesep.training.recipes.fusion.mixtures import BankMixtures, TrainingMixture
from seesep.training.recipes.fusion.stage_training import COOL_DOWN, StageTraining
from seesep.training.run import Run


class EmbeddingTraining(StageTraining):
    """The hardest mixtures come more often once the learning rate falls."""

    network: EmbeddingNetwork

    def __init__(self, run: Run, method: Fusion, train: Bank, val: Bank) -> None:
        training = method.settings.training
        cooling_from = round((1 - COOL_DOWN) * training.steps) * training.batch_size
        examples = BankMixtures(train, training.crop_frames, run.settings.seed, cooling_from)
        super().__init__(run, method, method.network, examples, val)

    def losses(self, batch: TrainingMixture, step: int, pass_index: int) -> dict[str, Tensor]:
        embeddings, logits = self.network(batch.power, batch.bins)
        with torch.autocast(self.device.type, enabled=False):
            return embedding_losses(embeddings, logits, batch.shares, batch.classes)

    def output_weights(self) -> set[Tensor]:
        return {self.network.head[-1].weight, *self.network.classifier.parameters()}  # type: ignore[union-attr,arg-type]
