# @package _global_
# One Slurm job per run, with a task per GPU. Add hydra.launcher.partition=NAME and the like.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    name: seesep
    nodes: ${oc.select:trainer.num_nodes,1}
    tasks_per_node: ${oc.select:trainer.devices,1}
    gpus_per_node: ${oc.select:trainer.devices,1}
    cpus_per_task: 10
    mem_gb: 64
    timeout_min: 1440
    max_num_timeout: 20  # a job that runs out of time is queued again, and goes on from its state
