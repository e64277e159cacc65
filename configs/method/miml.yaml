# A null takes its value from the file of its size in size/, as for MP-Net (see _network.yaml).
name: miml
size: auto
classes: []  # training fills them in
bases_per_bag: 25  # M, the NMF components of a training mixture
bases_per_class: 25  # that are kept for separation
iterations: 100  # of KL-NMF
hidden: 1024
sub_concepts: 4  # K
in_view: 0.3  # the classifier's score from which a class is a source, given no boxes and no count
sound:
  rate_hz: null
  window_samples: null
  hop_samples: null
  rows: null  # unused: NMF works on the STFT's own bins
  scale: null  # unused
  frames: null  # of a bag's mixture, and of a window of a recording
picture: {side_px: null, frames: null, backbone: null, width: null, weights: null, frozen: null, head_cells: 3, blur_cells: 0}
training:  # of the classifier, which sees as many pictures as the other networks do
  weights: null
  steps: null
  batch_size: null
  optimizer: null
  learning_rate: null  # unused: the classifier is a trunk and a head
  trunk_learning_rate: null
  head_learning_rate: null
  weight_decay: null
  cache_side_px: null
  cache_fps: null
  zoom: null
bags:  # the training of the MIML network, at each size
  paper: {count: 10000, epochs: 300, batch_size: 256}
  medium: {count: 1024, epochs: 60, batch_size: 64}
  small: {count: 256, epochs: 40, batch_size: 32}
