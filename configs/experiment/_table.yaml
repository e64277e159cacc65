# @package _global_
# The 14 models of a table in the MP-Net paper: each row, trained on mix-2 and on mix-3.
defaults:
  - /row: mpnet_ratio
  - _self_

hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${hydra.runtime.choices.row}-mix${num_mix}-seed${seed}
  sweeper:
    params:
      num_mix: 2,3
      row: miml,pixelplayer_binary,pixelplayer_ratio,mnet_binary,mnet_ratio,mpnet_binary,mpnet_ratio
