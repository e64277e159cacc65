# Test scenes from your own solos, as <root>/<class>/<video>. Some of the files are in
# split=test, and the others in split=val (and train), to tune on.
defaults:
  - _solos
  - _self_

name: scenes
root: data/scenes
distinct_classes: false
mixture_count: 20
kinds: [instruments, others]  # which solos are used; also talkers. A folder's name gives its kind
filming: plain
# cuts: everyone for the first half, then a close-up of each in turn
# handheld: the camera drifts, shakes, rolls and zooms
# zoom: it zooms in or out by a factor of 1.6
# stage_light: the light is dim and coloured, and pulses
# title: two silent seconds of a sliding title come first
# uneven_rate: a third of the frames are dropped at random
# offscreen: the last source is heard, not seen and not scored
# bystander: the last source is seen and not heard
# turns: one sounds at a time, and the pictures of the others stand still
# hall: 0.9 s of reverberation, and each further source is 4 dB quieter
test_every: 2  # of the files of each kind, every second is for testing; our own figures use 3
