defaults:
  - _network
  - _self_

name: pixelplayer
log_floor: 1.0e-3  # added to magnitudes under the logarithm; MP-Net's value
# With no boxes and no count, the picture is cut into the most regions whose sounds all differ.
max_sources: 5
same_sound: 0.6  # the cosine from which two regions' spectrograms are one sound
least_share: 0.02  # of the mixture's energy, for a region to be a source
