"""NMF, then non-negative least squares from its activations to motion (Parekh et al. 2017, "LS")."""

from typing import TypeVar

from pydantic import PositiveFloat
from torch import Tensor

from seesep.methods.factorising import BlindStartSettings
from seesep.methods.guided import Explanation, GuidedMethod
from seesep.methods.movers import Motion, Mover, cluster_speeds
from seesep.nmf import NNLS, SparseNNLS
from seesep.nmf.factors import divide
from seesep.nmf.grouping import likeness, soft_winners, winners
from seesep.scene import Scene


class NnlsSettings(BlindStartSettings):
    """`configs/method/nnls.yaml` explains these."""

    unit_speeds: bool
    sharpness: PositiveFloat | None


S = TypeVar("S", bound=NnlsSettings)


class Nnls(GuidedMethod[S]):
    """Each component goes to the motion cluster whose speed it helps most to explain (eq. 3).

    Departures from the paper: sound and video speeds are brought to a fixed scale, since it gives
    none. A component whose links have all vanished goes to the speed that it most resembles.
    """

    settings_type: type[NnlsSettings] = NnlsSettings  # type: ignore[misc]

    def movers(self, scene: Scene, times_s: Tensor) -> list[Mover]:
        return cluster_speeds(scene, times_s, self.name)

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        fit = self.settings.factorise(magnitudes, motion.source_count, seed)
        speeds = self.speeds(motion)
        # The problem is tiny, and double precision keeps vanishing links apart for longer.
        regression = self.regressor()(fit.activations.cpu().double(), speeds.cpu(), seed=seed)
        votes = self.votes(regression.links, fit.activations, speeds)
        return Explanation(fit.patterns, fit.activations, votes)

    def regressor(self) -> SparseNNLS:
        """The solver for the links `A`."""
        return NNLS(**self.settings.loop)

    def speeds(self, motion: Motion) -> Tensor:
        """The paper's `M`, transposed. Equal norms are `sqrt(frames)`, so that mu keeps its sense."""
        if not self.settings.unit_speeds:
            return motion.rows
        return divide(motion.rows, motion.rows.square().mean(-1, keepdim=True).sqrt())

    def votes(self, links: Tensor, activations: Tensor, speeds: Tensor) -> Tensor:
        """The assignment of section 3.3, `(components, clusters)`."""
        if self.settings.sharpness is not None:
            return soft_winners(links, self.settings.sharpness).to(speeds)
        return winners(links, likeness(activations, speeds).to(links)).to(speeds)


METHOD = Nnls
