# Shared by the NMF methods that use motion. The values are the papers'.
defaults:
  - _nmf
  - _self_

restarts: 1  # random starts whose masks are averaged
mask_power: 1.0  # 2 makes a Wiener filter of the masks
