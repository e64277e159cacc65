# @package _global_
defaults:
  - override /data: eep_set1

num_mix: 3
