# @package _global_
defaults:
  - override /data: eep_set2

num_mix: 2
