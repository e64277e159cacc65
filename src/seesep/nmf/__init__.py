"""Non-negative factorisations as batched, differentiable torch modules.

A spectrogram ``V`` is ``(..., freq, frames)`` and is modelled as ``patterns @ activations``, the
papers' ``WH``. Motion is ``(..., rows, frames)`` on the same clock. Leading axes broadcast.
"""

from seesep.nmf.beta import EUCLIDEAN, ITAKURA_SAITO, KULLBACK_LEIBLER, BetaNMF
from seesep.nmf.coupled import CoupledFactorisation, SoftCoupledNMF
from seesep.nmf.divergence import beta_divergence
from seesep.nmf.joint import JointFactorisation, JointNMF
from seesep.nmf.nnls import NNLS, Regression, SparseNNLS
from seesep.nmf.solver import Factorisation

__all__ = [
    "EUCLIDEAN",
    "ITAKURA_SAITO",
    "KULLBACK_LEIBLER",
    "NNLS",
    "BetaNMF",
    "CoupledFactorisation",
    "Factorisation",
    "JointFactorisation",
    "JointNMF",
    "Regression",
    "SoftCoupledNMF",
    "SparseNNLS",
    "beta_divergence",
]
