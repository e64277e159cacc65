# @package _global_
defaults:
  - override /data: eep_set3

num_mix: 2
