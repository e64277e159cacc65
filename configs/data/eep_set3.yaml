# Set 3 of Parekh et al. (2017), with num_mix=2: 3 duos of the same instrument.
defaults:
  - eep
  - _self_

pieces: [P1, P2]
combine: same_instrument
