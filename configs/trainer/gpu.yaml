defaults:
  - cpu
  - _self_

accelerator: gpu
workers: 8
validate_every: 1000
log_every: 50
