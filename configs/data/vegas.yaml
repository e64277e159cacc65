# VEGAS, unpacked by you as <root>/<class>/videos/video_00000.mp4.
defaults:
  - _solos
  - _self_

name: vegas
root: data/vegas
mixture_count: 400
split:
  by: video
  val: 0.03  # the MP-Net paper does not say
  test: 0.0712  # it tests on 2,000 clips, of some 28,100
  seed: 0
  held_out: null  # a list of test pairs, whose videos then are all in the test split
