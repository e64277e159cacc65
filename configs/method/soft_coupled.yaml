# NMF whose activations are drawn towards the bow's speed on each string.
defaults:
  - _guided
  - _self_

name: soft_coupled
components_per_source: 4  # one for each bin of the bow's inclination
iterations: 100
coupling: 10.0  # alpha
smoothness: 0.3  # beta
