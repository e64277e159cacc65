"""Scores. The reference always comes before the estimate."""
