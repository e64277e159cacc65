# NMF and sparse least squares in one cost.
defaults:
  - nnls
  - _self_

name: joint_nnls
init: nmf  # start from a blind NMF ("JLS NMF"), or random ("JLS Rand")
coupling: 0.01  # lambda
sparsity: 0.1  # mu
training:  # train.py learns coupling and sparsity, and on video also mapping and pooling
  steps: 64  # of one mixture each
  learning_rate: 0.2  # of Adam, on their logarithms
  mixtures: 32  # these and the validation mixtures stay in memory
  excerpt_s: 6.0
  sharpness: 2.0  # stands in for sharpness: null, as the largest link has no gradient
