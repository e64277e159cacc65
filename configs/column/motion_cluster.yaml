# @package _global_
defaults:
  - override /method: motion_cluster
method: {preset: paper}
