# @package _global_
# seesep evaluate experiment=figure4 checkpoint=runs/table2
defaults:
  - _figure
  - override /data: music

output_dir: runs/figure4
