# For CPUs: thin networks trained from scratch on short crops.
loss: loud
target: phase_sensitive
components: 16
unet_widths: [16, 32, 64, 128, 128]
sound: {rate_hz: 16000, window_samples: 1500, hop_samples: 375, rows: 256, scale: mel, frames: 256}
picture: {side_px: 80, frames: 2, backbone: resnet18, width: 16, weights: none, frozen: false, head_cells: 3, blur_cells: 0}
training:
  weights: none
  steps: 3000
  batch_size: 8
  optimizer: muon
  learning_rate: 4.0e-3
  trunk_learning_rate: 2.0e-3
  head_learning_rate: 4.0e-4
  weight_decay: 0.05
  schedule: cosine
  probe_share: 0
  init: torch
  crop_frames: 32
  gain_spread: 0.5
  speed_spread: 0
  same_class_share: 0
  silent_share: 0.15
  cache_side_px: 100
  cache_fps: 2
  zoom: 0.25
order: energy
residual: shared
rounds: [0.7, 0.15, 0.15]
search_weight: 1
margin_cells: 2
heat_map: traced
