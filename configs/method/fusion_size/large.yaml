# For a GPU.
width_scale: 2.5
training:
  steps: 200000
  batch_size: 32
  crop_frames: 256
  learning_rate: 2.0e-3
  bank: {clips: 60000}
refiner_training:  # in place of those values, for training.stage=refiner
  steps: 20000
  batch_size: 16
  learning_rate: 4.0e-3
