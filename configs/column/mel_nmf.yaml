# @package _global_
defaults:
  - override /method: mel_nmf
method: {preset: paper}
