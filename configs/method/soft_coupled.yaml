# NMF whose activations are drawn towards the bow's speed on each string.
defaults:
  - _guided
  - _self_

name: soft_coupled
coupling: null  # alpha
smoothness: null  # beta

presets:
  paper: {coupling: 10.0, smoothness: 0.3}
  tuned: {coupling: 0.1, smoothness: 0.0}
