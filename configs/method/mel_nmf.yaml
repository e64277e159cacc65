# NMF grouped by timbre. It needs the number of sources, and no picture.
defaults:
  - _nmf
  - _self_

name: mel_nmf
grouping: null  # mel_nmf: a second NMF of the mel spectra; k_means also goes by peaks and by time
mel_bands: 20

presets:
  paper: {grouping: mel_nmf, components_per_source: 15, iterations: 200}
  tuned: {grouping: k_means}
