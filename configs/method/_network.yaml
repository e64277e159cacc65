# The keys of every U-Net method. A null takes its value from the file of its size in size/.
size: auto  # paper, medium, small, or auto: paper when training on a GPU, else small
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
  backbone: null  # resnet18 (the paper's, at stride 16), dinov2-small, -base or -large, or a model of timm
  width: null  # channels of resnet18's first stage
  weights: null  # pretrained (the backbone's own on the hub), a name on the hub, a file, none, or imagenet (torchvision's)
  frozen: null  # true keeps the trunk as it is, and computes its features once
  head_cells: null  # the side of the kernel after the trunk: 3 (the authors' code), or 1 for a linear probe
  blur_cells: null  # the deviation of a Gaussian that smooths the head's scores before their maximum is taken
training:
  weights: null  # a checkpoint to start from, or none
  steps: null  # over all rounds
  batch_size: null  # over all processes
  optimizer: null  # sgd, adamw, or muon for the wide kernels with adamw for the rest
  learning_rate: null
  trunk_learning_rate: null  # of the visual stream's trunk
  head_learning_rate: null  # of the layer after it; too high a rate saturates V
  weight_decay: null
  head_weight_decay: null  # of a linear head (head_cells: 1), under adamw or muon
  schedule: null  # within each round: steps (a tenth at 40% and at 80%) or cosine
  probe_share: null  # of the first round, in which a pretrained trunk does not learn yet; above 0 it always keeps its batch statistics
  init: null  # of the U-Nets: authors (normal, deviation 0.001) or torch
  crop_frames: null  # of the spectrogram
  gain_spread: null  # each source is scaled by 1 plus or minus up to this
  speed_spread: null  # and played at a speed of 1 plus or minus up to this
  same_class_share: null  # the chance that a source gets the picture of another solo of its class
  silent_share: null  # the chance that a further source is silence under a background
  backgrounds: null  # a folder of pictures for those; with none, walls are drawn
  cache_side_px: null  # prepared frames, from which squares are cut
  cache_fps: null
  zoom: null  # the squares' side varies from side_px to this share more
