# @package _global_
# Table 1 (pieces.csv) and Figures 4 and 5 (accuracy.png) of Dinesh et al. (2017):
#   python evaluate.py experiment=pitch_urmp data.root=PATH/TO/URMP
defaults:
  - override /method: pitch_streams
  - override /data: urmp_strings

task: pitch
min_mix: 2
num_mix: 5
given: boxes  # found by motion, unless data.boxes has them
method:
  preset: paper  # URMP's tracks run from the highest instrument to the lowest, as it assumes
  playing: {leave_one_piece_out: true}
