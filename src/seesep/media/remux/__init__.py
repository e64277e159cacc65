"""Writes a video file again with new sound, and says what it could not keep."""
