# @package _global_
# Pitch analysis of rendered ensembles with rests: python evaluate.py experiment=pitch_stage
defaults:
  - override /method: pitch_streams
  - override /data: stage

task: pitch
min_mix: 2
num_mix: 4
count: 8  # of each size
data:
  classes: [violin, cello, flute, clarinet, trumpet]
  scenes: ensemble
  solos_per_class: {train: 0, val: 0, test: 0}
  rest_share: 0.3
  mixture_s: 10.0
  rate_hz: 44100
