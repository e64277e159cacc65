# One instrument from different chorales, where timbre cannot tell the players apart.
defaults:
  - bach10
  - _self_

combine: same_instrument
