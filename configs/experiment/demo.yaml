# @package _global_
# What `seesep demo` trains: five instruments, in a few minutes on two cores.
data:
  classes: [cello, guitar, flute, trumpet, shaker]
  solos_per_class: {train: 16, val: 2, test: 3}
  solo_s: 5.0
  height_px: 128
  fps: 10
method:
  size: small
  training: {steps: 500}
trainer: {validate_every: 250}
val_mixtures: 8
