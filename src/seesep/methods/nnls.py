"""NMF, then non-negative least squares from activations to motion (Parekh et al. 2017, "LS")."""

from typing import ClassVar, Literal, Self, TypeVar

from pydantic import PositiveFloat, model_validator
from torch import Tensor

from seesep.config import Settings
from seesep.methods._nmf.guided import Explanation, GuidedMethod, GuidedSettings
from seesep.methods._nmf.motion import Motion, SourceMotion, bowings, cluster_speeds
from seesep.nmf import NNLS, Factorisation, SparseNNLS
from seesep.nmf.factors import divide
from seesep.nmf.grouping import likeness, soft_winners, winners
from seesep.scene import Scene

STRINGS = 4
RESTING_PRESENCE = 0.5  # of a row's RMS: a string rings on after its bow has stopped


class NnlsSettings(GuidedSettings):
    """`configs/method/nnls.yaml` explains these."""

    cue: Literal["synchrony", "speeds", "bowing"]  # type: ignore[assignment]
    unit_speeds: bool
    sharpness: PositiveFloat | None
    framewise: bool

    @model_validator(mode="after")
    def _has_shares_to_weigh(self) -> Self:
        if self.framewise and self.sharpness is None:
            raise ValueError("framewise needs a sharpness, such as 1")
        return self


S = TypeVar("S", bound=NnlsSettings)


class Nnls(GuidedMethod[S]):
    """Each component goes to the motion cluster whose speed it helps most to explain (eq. 3).

    Departures from the paper: sound and video speeds are brought to a fixed scale, since it gives
    none. A component whose links have all vanished goes to the speed that it most resembles.
    """

    settings_type: ClassVar[type[Settings]] = NnlsSettings

    def source_motions(self, scene: Scene, times_s: Tensor) -> list[SourceMotion]:
        if self.settings.cue == "bowing":
            return bowings(scene, times_s, self.name, STRINGS)
        return cluster_speeds(scene, times_s, self.name)

    def explain(self, magnitudes: Tensor, motion: Motion, seed: int) -> Explanation:
        fit = motion.blind or self.settings.factorise(magnitudes, motion.source_count, seed)
        # The problem is tiny, and double precision keeps vanishing links apart for longer.
        activations, speeds = fit.activations.cpu().double(), self.speeds(motion).cpu()
        links = self.regressor()(activations, speeds, seed=seed).links
        return self.assign(fit, links, motion, self.settings.sharpness)

    def regressor(self) -> SparseNNLS:
        """The solver for the links `A`."""
        return NNLS(**self.settings.loop)

    def speeds(self, motion: Motion) -> Tensor:
        """The paper's `M`, transposed."""
        is_scaled = self.settings.unit_speeds and motion.blind is None
        return _unit_rms(motion.rows) if is_scaled else motion.rows

    def assign(
        self, fit: Factorisation, links: Tensor, motion: Motion, sharpness: float | None
    ) -> Explanation:
        """Give components to clusters: whole as in section 3.3, or in shares by `sharpness`."""
        if sharpness is None:
            votes = winners(links, likeness(fit.activations, motion.rows).to(links))
        else:
            votes = soft_winners(links, sharpness)
        presence = _unit_rms(motion.rows) + RESTING_PRESENCE if self.settings.framewise else None
        explained = links.to(motion.rows) * fit.activations.norm(dim=-1, keepdim=True)
        strengths = divide(explained, explained.amax()).square()
        return Explanation(
            fit.patterns, fit.activations, votes.to(motion.rows), presence, strengths
        )


def _unit_rms(rows: Tensor) -> Tensor:
    """Rows of equal norm. At a norm of one, the paper's mu would erase every link."""
    return divide(rows, rows.square().mean(-1, keepdim=True).sqrt())


METHOD = Nnls
