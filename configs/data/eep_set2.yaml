# Set 2 of Parekh et al. (2017), with num_mix=2: 6 duos of different instruments.
defaults:
  - eep
  - _self_

pieces: [P1, P2]
