defaults:
  - _run
  - _self_
  - method: mpnet
  - data: stage
  - trainer: cpu
  - logger: csv
  - experiment: null
  - sweep: null

num_mix: 2  # sounds per mixture
val_mixtures: 32
seed: 0
output_dir: runs/train/${now:%Y-%m-%d_%H-%M-%S}
resume: null  # the folder of a stopped run, which goes on under its own settings
