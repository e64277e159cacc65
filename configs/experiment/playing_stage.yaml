# @package _global_
# Fits the shipped play/non-play classifier: python train.py experiment=playing_stage
# The run's playing.npz is what src/seesep/vision/motion/ holds. With method.preset=paper, it is
# playing_frames.npz there.
defaults:
  - override /method: pitch_streams
  - override /data: stage

data:
  classes: [violin, cello, flute, clarinet, trumpet, guitar]
  solos_per_class: {train: 8, val: 1, test: 0}
  rest_share: 0.3
