# Hydra writes nothing into a run's folder, so that seesep can refuse one that is taken.
defaults:
  - override /hydra/hydra_logging: disabled
  - override /hydra/job_logging: disabled

hydra:
  hydra_logging: {disable_existing_loggers: false}  # seesep's own messages go through logging
  job_logging: {disable_existing_loggers: false}
  output_subdir: null
  job: {chdir: false}
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}
  callbacks:
    sweep: {_target_: seesep.commands.sweeps.SweepHooks}  # checks every job before the first starts
