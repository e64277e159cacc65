# NMF grouped by timbre. It needs the number of sources, and no picture.
defaults:
  - _nmf
  - _self_

name: mel_nmf
components_per_source: 15
iterations: 200
mel_bands: 20
extrapolate: false  # not in the paper; gets as far in about a third of the iterations
