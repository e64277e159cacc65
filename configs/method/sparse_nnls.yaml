# nnls, with a penalty that ties each cluster to few components.
defaults:
  - nnls
  - _self_

name: sparse_nnls
sparsity: null  # mu

presets:
  paper: {sparsity: 5.0}
  tuned: {sparsity: 1.0}
