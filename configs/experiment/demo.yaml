# @package _global_
# What `seesep demo` trains: five instruments, in a few minutes on two cores.
data:
  classes: [cello, guitar, flute, trumpet, shaker]
  solos_per_class: {train: 50, val: 3, test: 4}
  solo_s: 4.0
  height_px: 128
  fps: 10
method:
  size: small
  training: {steps: 600}
trainer: {validate_every: 300}
val_mixtures: 8
