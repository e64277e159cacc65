# Bach10: every sub-ensemble of each chorale. Add data.picture=rendered for methods that need motion.
defaults:
  - _ensembles
  - _self_

name: bach10
root: data/bach10
