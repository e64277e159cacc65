# @package _global_
defaults:
  - override /method: mnet

method: {mask: ratio}
