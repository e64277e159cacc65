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
# With epochs, and no method.training.steps, a network's first round draws epochs x repeats
# mixtures for each training solo. MP-Net's later rounds come on top.
epochs: null
repeats: 1
keep_first_round: false  # also save MP-Net as its first two rounds leave it: mnet/model.pt and second_round.pt
output_dir: runs/train/${now:%Y-%m-%d_%H-%M-%S}
resume: null  # the folder of a stopped run, which goes on under its own settings, on any hardware; in output_dir if that is given
