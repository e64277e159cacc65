# Your own solos, as <root>/<class>/<video>.
defaults:
  - _solos
  - _self_

name: folder
root: data/folder
split:
  by: video  # or time, for very small sets: every split gets a stretch of every video
  val: 0.1
  test: 0.2
  seed: 0
  held_out: null  # a list of test pairs, whose videos then are all in the test split
