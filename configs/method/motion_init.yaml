# Itakura-Saito NMF, started from the bow's speed on each string.
defaults:
  - _guided
  - _self_

name: motion_init
