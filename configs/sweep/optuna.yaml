# @package _global_
# A search for the best validation SI-SDR gain. KEY=VALUE fixes one of these keys, and
# KEY='interval(A,B)' or KEY=A,B,C adds one.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1  # trials at once, under a launcher that can
    sampler: {seed: 0, n_startup_trials: 5}
    params:
      method.training.learning_rate: tag(log, interval(1e-4, 1e-2))
      method.training.trunk_learning_rate: tag(log, interval(1e-5, 3e-3))
      method.training.weight_decay: tag(log, interval(1e-5, 1e-1))
