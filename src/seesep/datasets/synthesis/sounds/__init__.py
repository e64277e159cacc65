"""Sounds with no picture, which fusion's network trains on: bands, speech, effects and rooms."""
