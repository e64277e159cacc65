# @package _global_
defaults:
  - override /method: joint_nnls
method: {preset: paper}
