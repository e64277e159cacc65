# @package _global_
# One NMF method on real stems with rendered bowing, on chorales that played no part in tuning:
#   python evaluate.py experiment=nmf_bach10 column=joint_nnls data.root=PATH/TO/BACH10
defaults:
  - /column: nnls_bowing
  - _self_
  - override /data: bach10

given: motion  # or boxes, to use the rendered picture
data:
  picture: rendered
  pieces: [3, 4, 5]
  duration_s: 25.0
  rate_hz: 11025  # a quarter of the work; the window stays 93 ms
