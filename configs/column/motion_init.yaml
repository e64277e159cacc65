# @package _global_
defaults:
  - override /method: motion_init
method: {preset: paper}
