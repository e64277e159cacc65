# @package _global_
# seesep train experiment=table1 trainer=ddp
defaults:
  - _table
  - override /data: vegas

repeats: 20
output_dir: runs/table1
