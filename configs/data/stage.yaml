# Rendered performers. They are written under the root on first use; nothing is downloaded.
defaults:
  - _solos
  - _self_

name: stage
root: data/stage
seed: 0
classes: [violin, cello, guitar, banjo, flute, clarinet, trumpet, xylophone, drum, shaker]
solos_per_class: {train: 40, val: 3, test: 5}
solo_s: 8.0
height_px: 192
fps: 25
rest_share: 0.15
scenes: solos  # test mixtures: solos composed side by side, or an ensemble on one stage
bystanders: 0  # silent, moving people in each ensemble
