# Data prepared for the Sound of Pixels or MP-Net code: audio/, frames/ and index tables.
defaults:
  - _solos
  - _self_

name: sound_of_pixels
root: data/sound_of_pixels
train_index: train.csv  # under the root
test_index: val.csv  # the MP-Net paper tests on the validation list
val_index: null  # null holds val_share of the training list back
held_out: null  # a list of test pairs, whose videos then are all in the test split
val_share: 0.1
seed: 0  # chooses those
fps: 8  # of the frames
mixture_count: 400
