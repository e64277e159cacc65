# Itakura-Saito NMF, started from the bow's speed on each string.
defaults:
  - _guided
  - _self_

name: motion_init
components_per_source: 4  # one for each bin of the bow's inclination
iterations: 100
