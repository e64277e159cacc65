# @package _global_
# Table 1 of "Motion informed audio source separation"; scores.csv has its rows:
#   python evaluate.py experiment=soft_coupled_table1 data.root=PATH/TO/EEP
defaults:
  - /column: mel_nmf
  - /eep_set: set1
  - _self_

given: motion
runs: 5
output_dir: runs/soft_coupled_table1
hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${hydra.runtime.choices.eep_set}-${hydra.runtime.choices.column}
  sweeper:
    params:
      eep_set: set1,set2,set3
      column: soft_coupled,motion_init,motion_cluster,mel_nmf_small
