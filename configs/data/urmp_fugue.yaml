# The excerpt of Parekh et al. (2017), Table 2: 6 duos, 4 trios and the quartet (num_mix=2,3,4).
defaults:
  - urmp
  - _self_

pieces: [32]
start_s: 30.0
duration_s: 5.0
