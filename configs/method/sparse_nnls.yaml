# nnls, with a penalty that ties each cluster to few components.
defaults:
  - nnls
  - _self_

name: sparse_nnls
sparsity: 5.0  # mu
