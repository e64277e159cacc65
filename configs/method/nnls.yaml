# NMF, then least squares from its activations to the speeds of motion clusters.
defaults:
  - _guided
  - _self_

name: nnls
components_per_source: 15
iterations: 200
# Not in the paper:
extrapolate: false  # the blind NMF then gets as far in about a third of the iterations
cue: speeds  # of each motion cluster; or bowing: the bow's speed on each of four strings
unit_speeds: false  # give every cluster's speed the same norm, so the fastest does not take all
sharpness: null  # share a component in proportion to links ** sharpness; null takes the largest
framewise: false  # with a sharpness, lean each frame's shares towards whoever moves then
