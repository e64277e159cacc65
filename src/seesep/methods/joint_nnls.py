"""NMF and sparse non-negative least squares in one cost (Parekh et al. 2017, "JLS")."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from seesep.config import Settings
from seesep.methods._nmf.guided import Explanation
from seesep.methods._nmf.motion import Motion
from seesep.methods.nnls import Nnls, NnlsSettings
from seesep.nmf import JointNMF


class WeightTraining(Settings):
    """How `train.py` learns lambda and mu."""

    steps: PositiveInt
    learning_rate: PositiveFloat
    mixtures: PositiveInt
    excerpt_s: PositiveFloat
    sharpness: PositiveFloat


class JointNnlsSettings(NnlsSettings):
    """`configs/method/joint_nnls.yaml` explains these."""

    init: Literal["nmf", "random"]
    coupling: PositiveFloat
    sparsity: NonNegativeFloat
    training: WeightTraining


class JointNnls(Nnls[JointNnlsSettings]):
    """Algorithm 1, in which the motion also shapes the activations.

    Departures from the paper, besides those of `Nnls`: the random links are scaled to predict the
    mean speed, since larger ones would wreck a good start in the first update.
    """

    settings_type = JointNnlsSettings

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        settings, start = self.settings, self.start(magnitudes, motion, seed)
        solver = self.solver(motion, settings.coupling, settings.sparsity)
        fit = solver(magnitudes, self.speeds(motion), seed=seed, **start)
        return self.assign(fit, fit.links, motion, settings.sharpness)

    def start(self, magnitudes: Tensor, motion: Motion, seed: int) -> dict[str, Tensor]:
        """The factors to begin from, as keywords of the solver; none for a random start."""
        if self.settings.init == "random":
            return {}
        blind = motion.blind or self.settings.factorise(magnitudes, motion.source_count, seed)
        return {"patterns": blind.patterns, "activations": blind.activations}

    def solver(
        self, motion: Motion, coupling: float | Tensor, sparsity: float | Tensor
    ) -> JointNMF:
        """Algorithm 1 for a lambda and a mu, which training passes as tensors."""
        components = self.settings.components_per_source * motion.source_count
        return JointNMF(components, coupling=coupling, sparsity=sparsity, **self.settings.loop)


METHOD = JointNnls
