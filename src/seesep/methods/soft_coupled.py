"""NMF whose activations are drawn towards the bowing (Parekh et al., ICASSP 2017)."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from seesep.methods._nmf.guided import Explanation, GuidedMethod, GuidedSettings
from seesep.methods._nmf.motion import Motion
from seesep.nmf import SoftCoupledNMF
from seesep.nmf.factors import divide


class SoftCoupledSettings(GuidedSettings):
    """`configs/method/soft_coupled.yaml` explains these."""

    coupling: NonNegativeFloat
    smoothness: NonNegativeFloat


class SoftCoupled(GuidedMethod[SoftCoupledSettings]):
    """One component for each string of each instrument, coupled to the bow's speed on it (eq. 4).

    Departures from the paper: those of `SoftCoupledNMF`; and on video, which the paper leaves for
    later, the main fast cluster stands for the bow and its direction for the inclination.
    """

    settings_type = SoftCoupledSettings

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        settings = self.settings
        solver = SoftCoupledNMF(
            coupling=settings.coupling, smoothness=settings.smoothness, **settings.loop
        )
        fit = solver(magnitudes, motion.rows, seed=seed, **motion.copies())
        votes = torch.eye(len(motion.rows), device=self.device)
        # What follows the motion, in each row of unit size; a row's size is its evidence.
        followed = divide(
            fit.scales * motion.rows.sum(1), fit.activations.sum(1)
        ) * motion.rows.norm(dim=1)
        return Explanation(
            fit.patterns, fit.activations, votes, None, followed.square()[:, None] * votes
        )


METHOD = SoftCoupled
