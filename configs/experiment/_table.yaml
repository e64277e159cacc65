# @package _global_
# The 14 models of a table in the MP-Net paper: each row, trained on mix-2 and on mix-3.
# Ten runs make them, as each M-Net is the first round of an MP-Net.
defaults:
  - /row: mpnet_ratio
  - _self_

# The budget and the pairing are those of the authors' code.
epochs: 100
keep_first_round: true
data: {distinct_classes: false}

hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${hydra.runtime.choices.row}-mix${num_mix}-seed${seed}
  sweeper:
    params:
      num_mix: 2,3
      row: miml,pixelplayer_binary,pixelplayer_ratio,mpnet_binary,mpnet_ratio
