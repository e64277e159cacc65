# For a CPU or a small GPU: thin U-Nets and a head, on the cached features of a frozen trunk.
loss: loud
target: phase_sensitive
components: 16
unet_widths: [16, 32, 64, 128, 128]
sound: {rate_hz: 16000, window_samples: 1500, hop_samples: 375, rows: 256, scale: mel, frames: 256}
picture: {side_px: 224, frames: 2, backbone: dinov2-small, width: 64, weights: pretrained, frozen: true, head_cells: 1, blur_cells: 0}
training:
  weights: none
  steps: 2000  # more overfit a set of 50 short videos; raise it for a larger one
  batch_size: 8
  optimizer: muon
  learning_rate: 4.0e-3
  trunk_learning_rate: 1.0e-5
  head_learning_rate: 3.0e-4
  weight_decay: 0.05
  head_weight_decay: 2.0
  schedule: cosine
  probe_share: 0
  init: torch
  crop_frames: 32
  gain_spread: 0.5
  speed_spread: 0.2
  same_class_share: 1
  silent_share: 0.05
  cache_side_px: 224
  cache_fps: 0.5
  zoom: 0
order: energy
residual: shared
rounds: [0.7, 0.15, 0.15]
search_weight: 1
margin_cells: 0
heat_map: energy
