"""Visually informed multi-pitch analysis. `seesep.pitch` has the analysis by sound."""

from seesep.methods.pitch_streams.method import (
    METHOD,
    PitchStreams,
    PitchStreamsSettings,
    Transcription,
    harmonic_stems,
)

__all__ = ["METHOD", "PitchStreams", "PitchStreamsSettings", "Transcription", "harmonic_stems"]
