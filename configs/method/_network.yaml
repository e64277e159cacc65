# The keys of every U-Net method. A null takes its value from size/paper.yaml or size/small.yaml.
size: auto  # paper, small, or auto: paper when training on a GPU, else small
mask: ratio  # or binary
loss: null  # paper, or loud: ours, which weighs bins by the mixture and takes a ratio mask's error in dB
target: null  # a source's magnitude, or phase_sensitive: only its part that is in phase with the mixture
components: null  # k, the number of sub-spectrograms
unet_widths: null  # channels per level, outermost first
sound:
  rate_hz: null
  window_samples: null
  hop_samples: null
  rows: null  # of the warped frequency axis
  scale: null  # mel, or the log of Sound of Pixels
  frames: null  # per window of a recording
picture:
  side_px: null
  frames: null  # T
  width: null  # channels of the ResNet's first stage
  weights: null  # imagenet (torchvision downloads them once), none, or the path of a state dict
training:
  steps: null  # over all rounds
  batch_size: null  # over all processes
  optimizer: null  # sgd, adamw, or muon for the wide kernels with adamw for the rest
  learning_rate: null
  trunk_learning_rate: null  # of the ResNet
  head_learning_rate: null  # of the layer after it; too high a rate saturates V
  weight_decay: null
  schedule: null  # within each round: steps (a tenth at 40% and at 80%) or cosine
  init: null  # of the U-Nets: authors (normal, deviation 0.001) or torch
  crop_frames: null  # of the spectrogram
  gain_spread: null  # each source is scaled by 1 plus or minus up to this
  silent_share: null  # the chance that a further source is silence under a background
  backgrounds: null  # a folder of pictures for those; with none, walls are drawn
  cache_side_px: null  # prepared frames, from which squares are cut
  cache_fps: null
  zoom: null  # the squares' side varies from side_px to this share more
