# Written by `python -m seesep.training.cue_weights`. cues.py defines each cue.
any:
  coherence: 79.78
both:
  accompaniment: 5.5
  prior: -5.96
off_screen:
  background_class: 4.72
  fair_share: 2.71
  other_class: -0.85
  prior: -9.63
  scatter: 12.19
  share: -4.93
  voice_class: 1.79
other:
  change: 0.12
  class: 1.35
  class_by_share: 2.62
  estimated_mouth_seen: -1.12
  fair_share: 4.27
  mouth_seen: -1.95
  prior: -7.24
  register: 1.06
  unseen_instrument: 2.92
  velocity: 0.5
player:
  in_view: 0.18
  liveliness: 4.06
  off_centre: -0.44
  prior: -8.92
  side: 13.07
  size: 2.18
  sureness: 3.69
  time_seen: 5.8
  unknown_thing: -0.85
voice:
  class: 0.34
  class_by_share: 4.04
  estimated_mouth_synchrony: 0.67
  fair_share: 8.55
  has_object: -3.68
  mouth_synchrony: 1.63
  person: 1.64
  prior: -11.95
  share: 4.62
  unknown_thing: -0.62
  velocity: 2.53
