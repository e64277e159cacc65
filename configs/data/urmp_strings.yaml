# The string pieces, as in Dinesh et al. (2017). Use with num_mix=2,3,4,5.
defaults:
  - urmp
  - _self_

instruments: [violin, viola, cello, double_bass]
