# Itakura-Saito NMF, grouped by likeness to each bow's speed.
defaults:
  - _guided
  - _self_

name: motion_cluster
