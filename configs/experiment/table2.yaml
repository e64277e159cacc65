# @package _global_
# seesep train experiment=table2 trainer=ddp
defaults:
  - _table
  - override /data: music

output_dir: runs/table2
