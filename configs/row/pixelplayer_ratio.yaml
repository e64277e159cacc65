# @package _global_
defaults:
  - override /method: pixelplayer

method: {mask: ratio}
