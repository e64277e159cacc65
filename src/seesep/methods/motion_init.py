"""NMF started from the bowing: the soft-coupling paper's baseline "MM Initialization"."""

import torch
from torch import Tensor

from seesep.methods._nmf.guided import Explanation, GuidedMethod, GuidedSettings
from seesep.methods._nmf.motion import Motion
from seesep.nmf import ITAKURA_SAITO, BetaNMF


class MotionInit(GuidedMethod[GuidedSettings]):
    """Itakura-Saito NMF of the power, with `H` started at the motion activations.

    Zeros stay zero, so a string sounds only while it is bowed; frames in which nobody moves are
    split evenly. This is a reconstruction of Sedighin et al. (2016) from the summary in the
    soft-coupling paper.
    """

    settings_type = GuidedSettings

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        solver = BetaNMF(len(motion.rows), beta=ITAKURA_SAITO, **self.settings.loop)
        fit = solver(magnitudes.square(), activations=motion.rows, seed=seed)
        votes = torch.eye(len(motion.rows), device=self.device)
        return Explanation(fit.patterns, fit.activations, votes)


METHOD = MotionInit
