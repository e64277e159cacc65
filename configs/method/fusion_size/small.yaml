# The size of the shipped network. It trains on a CPU.
width_scale: 1.0
training:
  steps: 28000
  batch_size: 8
  crop_frames: 160
  learning_rate: 4.0e-3
  bank: {clips: 12000}
refiner_training:  # in place of those values, for training.stage=refiner
  steps: 1500
  batch_size: 3
  learning_rate: 1.0e-2
  bank: {clips: 4500}
