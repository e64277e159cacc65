# @package _global_
defaults:
  - override /method: nnls
method: {preset: paper}
