# @package _global_
defaults:
  - override /method: joint_nnls

method: {init: random}
