# @package _global_
# Table 2 of "Guiding audio source separation by video object information":
#   python evaluate.py experiment=nnls_table2 data.root=PATH/TO/URMP
defaults:
  - /column: nnls
  - _self_
  - override /data: urmp_fugue

given: boxes
runs: 5
output_dir: runs/nnls_table2
hydra:
  mode: MULTIRUN
  sweep:
    subdir: mix${num_mix}-${hydra.runtime.choices.column}
  sweeper:
    params:
      num_mix: 2,3,4
      column: nnls,sparse_nnls,joint_nnls_random,joint_nnls,mel_nmf
