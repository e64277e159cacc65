# Section 4.2 of the MP-Net paper. Where it is silent, and for the order, the authors' code.
# docs/methods/mpnet.md says which values are ours. The tables take their steps from `epochs`.
loss: paper
target: phase_sensitive
components: 16
unet_widths: [64, 128, 256, 512, 512, 512, 512]
sound: {rate_hz: 16000, window_samples: 1500, hop_samples: 375, rows: 256, scale: mel, frames: 256}
picture: {side_px: 224, frames: 6, backbone: resnet18, width: 64, weights: imagenet, frozen: false, head_cells: 1, blur_cells: 4}
training:
  weights: none
  steps: 100000
  batch_size: 80
  optimizer: adamw
  learning_rate: 1.0e-3
  trunk_learning_rate: 1.0e-4
  head_learning_rate: 1.0e-3
  weight_decay: 1.0e-4
  head_weight_decay: 2.0
  schedule: steps
  probe_share: 0.4
  init: authors
  crop_frames: 256
  gain_spread: 0.5
  speed_spread: 0
  same_class_share: 0
  silent_share: 0.05
  cache_side_px: 246
  cache_fps: 1
  zoom: 0
order: predicted
residual: added
rounds: [0.6, 0.2, 0.2]
search_weight: 1
margin_cells: 0
heat_map: energy
