# NMF and sparse least squares in one cost.
defaults:
  - nnls
  - _self_

name: joint_nnls
init: nmf  # start from a blind NMF ("JLS NMF"), or random ("JLS Rand")
coupling: 0.01  # lambda
sparsity: 0.1  # mu
