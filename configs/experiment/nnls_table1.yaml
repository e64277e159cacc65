# @package _global_
# Table 1 of "Guiding audio source separation by video object information":
#   python evaluate.py experiment=nnls_table1 data.root=PATH/TO/EEP
defaults:
  - /column: mel_nmf
  - /eep_set: set1
  - _self_

given: motion
runs: 5
output_dir: runs/nnls_table1
hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${hydra.runtime.choices.eep_set}-${hydra.runtime.choices.column}
  sweeper:
    params:
      eep_set: set1,set2,set3
      column: nnls,sparse_nnls,joint_nnls_random,joint_nnls,soft_coupled,mel_nmf
