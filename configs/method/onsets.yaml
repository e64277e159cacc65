# Onset coincidence (Barzelay and Schechner). Times are in seconds; the paper's are frames at 25 fps.
name: onsets

# Visual onsets (Table I)
max_features: 600
median_s: 0.12  # median filter of the trajectories; the paper has 0.2
smooth_s: 0.015  # then a Gaussian of this standard deviation; the paper has 0.04
merge_s: 0.04  # blur of the acceleration, which fuses the two peaks of a flick; the paper has 0
prune_s: 0.2  # the least time between a feature's onsets; the paper has 0.4
max_shift_s: 0.0  # how far an onset moves past its peak; the paper has up to 0.12

# Audio onsets (Eq. 32)
audio_threshold: 1.5  # in local medians

# Matching (Table II)
tolerance_s: 0.12
significance: 0.08  # the largest p-value that counts as above chance; 1 turns the test off

# Isolation (Table IV)
pitch_range_hz: [60.0, 2000.0]
harmonics: 10
min_harmonics: 3
interference_ratio: 2.5
fade_ratio: 0.5
max_note_s: 6.0
mask: binary  # or soft, which is not in the paper
