# Set 1 of Parekh et al. (2017), with num_mix=3: 4 trios.
defaults:
  - eep
  - _self_

pieces: [P1, P2, P3, P4]
