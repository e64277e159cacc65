# Itakura-Saito NMF, grouped by likeness to each bow's speed.
defaults:
  - _guided
  - _self_

name: motion_cluster
components_per_source: 4  # one for each bin of the bow's inclination
iterations: 100
