"""NMF grouped by likeness to the bowing: the soft-coupling paper's baseline "MM Clustering"."""

from torch import Tensor

from seesep.methods._nmf.guided import Explanation, GuidedMethod, GuidedSettings
from seesep.methods._nmf.motion import Motion
from seesep.nmf import ITAKURA_SAITO, BetaNMF
from seesep.nmf.grouping import likeness, winners


class MotionCluster(GuidedMethod[GuidedSettings]):
    """Itakura-Saito NMF of the power; a component goes to the source with the most similar motion.

    A source's motion is the centroid of its activations, and a source may get nothing. This is a
    reconstruction of Sedighin et al. (2016) from the summary in the soft-coupling paper, which
    does not name the measure of similarity: we take the cosine.
    """

    settings_type = GuidedSettings

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        solver = BetaNMF(len(motion.rows), beta=ITAKURA_SAITO, **self.settings.loop)
        fit = motion.blind or solver(magnitudes.square(), seed=seed)
        averaging = (motion.owners / motion.owners.sum(0)).T
        alike = likeness(fit.activations, averaging @ motion.rows)
        votes, strengths = winners(alike) @ averaging, alike**4 @ averaging
        return Explanation(fit.patterns, fit.activations, votes, None, strengths)


METHOD = MotionCluster
