"""Fits the weights of fusion's cues, on scenes that are composed of solo clips."""
