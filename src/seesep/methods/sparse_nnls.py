"""NMF, then sparse non-negative least squares (Parekh et al. 2017, "spLS")."""

from pydantic import NonNegativeFloat

from seesep.methods.nnls import Nnls, NnlsSettings
from seesep.nmf import SparseNNLS


class SparseNnlsSettings(NnlsSettings):
    """`configs/method/sparse_nnls.yaml` explains these."""

    sparsity: NonNegativeFloat


class SparseNnls(Nnls[SparseNnlsSettings]):
    """`Nnls` with an L1 penalty on the links (eq. 4). `SparseNNLS` names two more departures."""

    settings_type = SparseNnlsSettings

    def regressor(self) -> SparseNNLS:
        return SparseNNLS(self.settings.sparsity, **self.settings.loop)


METHOD = SparseNnls
