# @package _global_
# Table 1 of "Motion informed audio source separation"; scores.csv has its rows:
#   python evaluate.py experiment=soft_coupled_table1 data.root=PATH/TO/EEP
defaults:
  - column: mel_nmf
  - eep: set1
  - _self_

given: motion
runs: 5
output_dir: runs/soft_coupled_table1
hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${hydra.runtime.choices.experiment/eep}-${hydra.runtime.choices.experiment/column}
  sweeper:
    params:
      experiment/eep: set1,set2,set3
      experiment/column: soft_coupled,motion_init,motion_cluster,mel_nmf_small
