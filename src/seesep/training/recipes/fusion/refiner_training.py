"""The Lightning module that trains the refiner, behind a frozen embedding network."""

from copy import deepcopy

import torch
from torch import Tensor

from seesep.methods.fusion import Fusion
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.network.refiner import Refiner
from seesep.training.recipes.fusion.bank import Bank
from seesep.training.recipes.fusion.refiner_mixtures import (
    RefinerMixture,
    RefinerMixtures,
    first_masks,
)
from seesep.training.recipes.fusion.stage_training import StageTraining
from seesep.training.run import Run

_BEST_ERROR = 3e-3  # of a source's power: one that is cleaner than 25 dB has little more to teach
_LEAST_ERROR = 1e-3  # of the mixture's power, for a source that rests


class RefinerTraining(StageTraining):
    """The loss is minus the SI-SDR after each pass, with a soft limit."""

    network: Refiner

    def __init__(self, run: Run, method: Fusion, train: Bank, val: Bank) -> None:
        frames = method.settings.training.crop_frames
        examples = RefinerMixtures(train, frames, run.settings.seed)
        super().__init__(run, method, method.refiner, examples, val)
        # In a tuple it is no submodule, so it stays frozen and out of the run's state.
        self._frozen = (deepcopy(method.network).eval(),)

    def embedding_network(self) -> EmbeddingNetwork:
        return self._frozen[0].to(self.device)

    def losses(self, batch: RefinerMixture, step: int, pass_index: int) -> dict[str, Tensor]:
        with torch.autocast(self.device.type, enabled=False):
            masks = first_masks(self.embedding_network(), batch)
            sounds, spectrum = batch.sounds, STFT(batch.sounds.sum(1))
        passes = torch.stack(self.network(spectrum, masks))
        estimates = STFT.inverse(passes * spectrum[:, None], sounds.shape[-1])
        errors_db = scale_invariant_error_db(sounds, estimates).mean(2)
        return {f"pass_{number}": one for number, one in enumerate(errors_db, 1)}

    def final_masks(self, spectrum: Tensor, masks: Tensor) -> Tensor:
        return self.network(spectrum[None], masks[None])[-1][0]


def scale_invariant_error_db(sounds: Tensor, estimates: Tensor) -> Tensor:
    """Minus the SI-SDR of `(..., sources, samples)`, as long as that is well under 25 dB.

    A silent source gives 0 dB.
    """
    power, floor = sounds.square().mean(-1), _LEAST_ERROR * sounds.sum(-2).square().mean(-1)
    floor = floor[..., None] + 1e-12
    fitted = (sounds * estimates).mean(-1).square() / (estimates.square().mean(-1) + 1e-12)
    return 10 * ((power - fitted + _BEST_ERROR * power + floor) / (fitted + floor)).log10()
