# Shared by the NMF methods that use motion.
defaults:
  - _nmf
  - _models
  - _self_

# The rows of motion. bowing: the bow's speed on each string. synchrony: for each component of a
# blind NMF, the motion in the player's box that goes with it. With another cue, or with motion files,
# the nulls take the paper's values.
cue: null
mapping:  # of motion to those rows; train.py can learn it for joint_nnls
  raised: 2.5  # the standard score that a related part of the box is expected to have
  lag_s: 0.0  # how late the sound is expected to be
  lag_spread_s: 0.1
  change_weight: 0.4  # of the change of brightness, against 1 for each direction of velocity
pooling: 3.0  # with synchrony, like components pool their votes, raised to this power; 0 is none
restarts: null  # random starts whose masks are averaged
mask_power: null  # 2 makes a Wiener filter of the masks

presets:
  paper: {cue: bowing, components_per_source: 4, iterations: 100, restarts: 1, mask_power: 1.0}
  tuned: {cue: synchrony, restarts: 4, mask_power: 2.0}
