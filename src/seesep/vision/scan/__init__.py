"""One pass over the video: flow, camera motion, shots and faces."""
