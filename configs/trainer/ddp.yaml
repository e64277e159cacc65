# Every GPU of the node. For several nodes set num_nodes and start with torchrun or Slurm.
defaults:
  - gpu
  - _self_

devices: auto
