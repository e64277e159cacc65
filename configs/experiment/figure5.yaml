# @package _global_
# seesep evaluate experiment=figure5 checkpoint=runs/table1
defaults:
  - _figure
  - override /data: vegas

output_dir: runs/figure5
