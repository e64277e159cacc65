"""Who is where: each player as a track through all shots."""

from seesep.vision.tracking.scene_cues import (
    Sightings,
    boxes_at_once,
    candidates,
    footage,
    models_used,
    players,
    scanning,
    sightings,
)

__all__ = [
    "Sightings",
    "boxes_at_once",
    "candidates",
    "footage",
    "models_used",
    "players",
    "scanning",
    "sightings",
]
