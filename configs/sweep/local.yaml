# @package _global_
# The Slurm launcher's local executor: every job at once, each in a process of its own.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  mode: MULTIRUN
  launcher:
    name: seesep
    timeout_min: 1440
