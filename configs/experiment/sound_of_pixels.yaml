# @package _global_
# PixelPlayer as its authors trained the released weights. `seesep import-sop` reads this too.
defaults:
  - override /method: pixelplayer
  - override /data: music

method:
  size: paper
  mask: binary
  target: magnitude
  components: 32
  log_floor: 1.0e-10
  sound: {rate_hz: 11025, window_samples: 1022, hop_samples: 256, scale: log}
  picture: {frames: 3, head_cells: 3, blur_cells: 0}
  training: {silent_share: 0, optimizer: sgd, probe_share: 0}
