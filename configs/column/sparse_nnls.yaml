# @package _global_
defaults:
  - override /method: sparse_nnls
method: {preset: paper}
