# Hydra writes nothing into a run's folder, so that seesep can refuse one that is taken.
defaults:
  - override /hydra/hydra_logging: disabled
  - override /hydra/job_logging: disabled

hydra:
  output_subdir: null
  job: {chdir: false}
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}
  callbacks:
    sweep: {_target_: seesep.commands.sweeps.SweepHooks}  # checks every job before the first starts
