# @package _global_
# At the size that the soft-coupling paper gives every method.
defaults:
  - override /method: mel_nmf

method: {preset: paper, components_per_source: 4, iterations: 100}
