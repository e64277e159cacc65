# Written by `python -m seesep.training.cue_weights`. cues.py defines each cue.
any:
  coherence: 79.64
both:
  accompaniment: 3.52
  accompanying_class: 1.14
  prior: -4.8
  voice_class: -0.96
off_screen:
  background_class: 4.39
  fair_share: 3.1
  other_class: -2.26
  prior: -10.01
  scatter: 11.58
  share: -4.39
  voice_class: 0.97
other:
  change: 0.1
  class: 1.33
  class_by_share: 2.85
  estimated_mouth_seen: -1.35
  fair_share: 3.9
  mouth_seen: -2.47
  prior: -6.5
  register: 1.02
  unseen_instrument: 3.02
  velocity: 0.46
player:
  in_view: 1.93
  liveliness: 3.01
  off_centre: 0.07
  prior: -8.62
  side: 13.55
  size: 2.29
  sureness: 3.63
  time_seen: 3.79
  unknown_thing: -0.45
voice:
  class: 1.0
  class_by_share: 3.44
  estimated_mouth_synchrony: 0.45
  fair_share: 7.81
  has_object: -3.79
  mouth_synchrony: 1.27
  person: 1.71
  prior: -10.71
  share: 4.08
  unknown_thing: -1.69
  velocity: 2.38
