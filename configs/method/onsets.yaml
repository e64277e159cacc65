# Onset coincidence (Barzelay and Schechner). Times are in seconds; the paper's are frames at 25 fps.
defaults:
  - _models
  - _self_

name: onsets
preset: tuned  # the best that we measure on real video; paper is the paper exactly
# A null takes its value from `presets`.
features: null  # regions of each player's flow, or corners that are tracked
refinements: null  # our changes to the paper's steps; docs/methods/onsets.md lists them

# Visual onsets of corners (Table I)
max_features: 600
median_s: null  # median filter of the trajectories
smooth_s: null  # then a Gaussian of this standard deviation
merge_s: null  # blur of the acceleration, which fuses the two peaks of a flick
prune_s: null  # the least time between a feature's onsets
max_shift_s: null  # how far an onset moves past its peak

# Audio onsets (Eq. 32)
audio_threshold: 1.5  # in local medians

# Matching (Table II)
tolerance_s: 0.12
significance: null  # the largest p-value that counts as above chance; 1 turns the test off

# Isolation. components keeps whole kinds of sound, and is the default for regions. binary, the
# default for corners, and soft keep the harmonics that start at an object's onsets (Table IV).
mask: null
restarts: 3  # of the NMF behind the kinds of sound
pitch_range_hz: [60.0, 2000.0]
harmonics: 10
min_harmonics: 3
interference_ratio: 2.5
fade_ratio: 0.5
max_note_s: 6.0

presets:
  paper:
    features: corners
    refinements: false
    median_s: 0.2
    smooth_s: 0.04
    merge_s: 0.0
    prune_s: 0.4
    max_shift_s: 0.12
    significance: 1.0
  tuned:
    features: regions
    refinements: true
    median_s: 0.12
    smooth_s: 0.015
    merge_s: 0.04
    prune_s: 0.2
    max_shift_s: 0.0
    significance: 0.08
