"""The clock of onsets.

Onsets are boolean tensors `(..., steps)` on one clock that both modalities share. Step `t` is at
`t / CLOCK_HZ` seconds whatever the frame rate of the video.
"""

CLOCK_HZ = 100
PAPER_FRAME_S = 0.04  # the paper's video frame and STFT hop; its differences span this long


def to_steps(duration_s: float) -> int:
    """The nearest whole number of steps of the onset clock."""
    return round(duration_s * CLOCK_HZ)
