# EEP: 30 s of the solo recordings, with their bow velocity and inclination.
defaults:
  - _ensembles
  - _self_

name: eep
root: data/eep
duration_s: 30.0
players: [vln1, vla, cello]  # the solos of vln2 have no microphone recording
takes: solo  # or ensemble, which uses the pickups
sound: microphone  # or pickup
