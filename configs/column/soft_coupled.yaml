# @package _global_
defaults:
  - override /method: soft_coupled
method: {preset: paper}
