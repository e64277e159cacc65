# URMP: every sub-ensemble of each piece, with the other players covered in the picture.
defaults:
  - _ensembles
  - _self_

name: urmp
root: data/urmp
picture: real  # or rendered, or none
boxes: {}  # by piece, each track's [x, y, w, h]; otherwise found by motion, left to right
