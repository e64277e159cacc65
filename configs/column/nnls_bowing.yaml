# @package _global_
# Ours, for bowed strings: soft shares, by string and by frame, averaged over eight starts.
defaults:
  - override /method: nnls

method:
  preset: paper
  cue: bowing
  sharpness: 1.0
  framewise: true
  restarts: 8
  mask_power: 2.0
  extrapolate: true
  iterations: 50
