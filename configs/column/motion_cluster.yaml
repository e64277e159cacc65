# @package _global_
defaults:
  - override /method: motion_cluster
