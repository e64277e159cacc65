# Shared by the NMF methods. A null takes its value from `presets`.
preset: tuned  # the best that we measure on real video; paper is the paper exactly
rate_hz: null  # a slower recording keeps its own rate, with the same window in seconds
window_samples: null  # Hamming
hop_samples: null
components_per_source: null
iterations: null
extrapolate: null  # a blind NMF then gets as far in about a third of the iterations
tolerance: 0.0  # stop once ten iterations change the cost by less than this fraction
segment_s: null  # longer recordings are factorised in stretches of at most this length
overlap_s: 1.0

presets:
  paper: {rate_hz: 44100, window_samples: 4096, hop_samples: 1024, extrapolate: false, segment_s: 30.0}
  tuned:
    rate_hz: 16000
    window_samples: 1024
    hop_samples: 320
    components_per_source: 8
    iterations: 60
    extrapolate: true
    segment_s: 12.0
