# Shared by the NMF methods. The transform is that of both papers: Hamming, 93 ms, 75% overlap.
rate_hz: 44100  # a slower recording keeps its own rate, with the same window in seconds
window_samples: 4096
hop_samples: 1024
tolerance: 0.0  # stop once ten iterations change the cost by less than this fraction
segment_s: 30.0  # longer recordings are factorised in stretches of at most this length
overlap_s: 1.0
