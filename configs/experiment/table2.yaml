# @package _global_
# seesep train experiment=table2 trainer=ddp
defaults:
  - _table
  - override /data: music

repeats: 100
output_dir: runs/table2
