# NMF, then least squares from its activations to the rows of motion.
defaults:
  - _guided
  - _self_

name: nnls
# Not in the paper. These are for cue=speeds (of each motion cluster), cue=bowing and motion files:
unit_speeds: false  # give every cluster's speed the same norm, so the fastest does not take all
sharpness: null  # share a component in proportion to links ** sharpness; null takes the largest
framewise: false  # with a sharpness, lean each frame's shares towards whoever moves then

presets:
  paper: {cue: speeds, components_per_source: 15, iterations: 200}
