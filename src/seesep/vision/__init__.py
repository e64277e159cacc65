"""What the picture shows: one scan of the video, the tracks of players, and cues of motion."""
