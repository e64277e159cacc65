# @package _global_
defaults:
  - override /method: mpnet

method: {mask: binary}
