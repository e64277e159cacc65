# Written by `python -m seesep.training.cue_weights`. cues.py defines each cue.
any:
  coherence: 79.42
both:
  accompaniment: 3.56
  accompanying_class: 1.14
  prior: -4.85
  voice_class: -0.96
off_screen:
  background_class: 4.26
  fair_share: 3.14
  other_class: -2.04
  prior: -10.01
  scatter: 11.87
  share: -4.5
  voice_class: 0.82
other:
  change: 0.16
  class: 1.35
  class_by_share: 2.86
  estimated_mouth_seen: -1.33
  fair_share: 3.96
  mouth_seen: -2.41
  prior: -6.82
  register: 0.99
  unseen_instrument: 3.29
  velocity: 0.75
player:
  in_view: 1.83
  liveliness: 2.76
  off_centre: 0.06
  prior: -8.59
  side: 13.5
  size: 2.36
  sureness: 3.72
  time_seen: 3.73
  unknown_thing: -0.49
voice:
  class: 1.0
  class_by_share: 3.4
  estimated_mouth_synchrony: 0.45
  fair_share: 7.85
  has_object: -3.85
  mouth_synchrony: 1.28
  person: 1.71
  prior: -10.69
  share: 4.03
  unknown_thing: -1.69
  velocity: 2.4
