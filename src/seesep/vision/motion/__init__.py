"""The papers' own cues: trajectories and their clusters, bowing, corners and play/non-play."""
