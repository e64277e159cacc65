"""NMF and sparse non-negative least squares in one cost (Parekh et al. 2017, "JLS")."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from seesep.methods.guided import Explanation
from seesep.methods.movers import Motion
from seesep.methods.nnls import Nnls, NnlsSettings
from seesep.nmf import JointFactorisation, JointNMF


class JointNnlsSettings(NnlsSettings):
    """`configs/method/joint_nnls.yaml` explains these."""

    init: Literal["nmf", "random"]
    coupling: PositiveFloat
    sparsity: NonNegativeFloat


class JointNnls(Nnls[JointNnlsSettings]):
    """Algorithm 1, in which the motion also shapes the activations.

    Departures from the paper, besides those of `Nnls`: the random links are scaled to predict the
    mean speed, since larger ones would wreck a good start in the first update.
    """

    settings_type = JointNnlsSettings

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        fit = self.fit(magnitudes, motion, self.settings.coupling, self.settings.sparsity, seed)
        votes = self.votes(fit.links, fit.activations, self.speeds(motion))
        return Explanation(fit.patterns, fit.activations, votes)

    def fit(
        self,
        magnitudes: Tensor,
        motion: Motion,
        coupling: float | Tensor,
        sparsity: float | Tensor,
        seed: int,
    ) -> JointFactorisation:
        """The factors for a lambda and a mu, which training passes as tensors."""
        settings, start = self.settings, {}
        if settings.init == "nmf":
            blind = settings.factorise(magnitudes, motion.source_count, seed)
            start = {"patterns": blind.patterns, "activations": blind.activations}
        components = settings.components_per_source * motion.source_count
        solver = JointNMF(components, coupling=coupling, sparsity=sparsity, **settings.loop)
        return solver(magnitudes, self.speeds(motion), seed=seed, **start)


METHOD = JointNnls
