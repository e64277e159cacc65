name: ideal_mask
window_s: 0.096
power: 1  # 1 shares by magnitude, 2 by power
