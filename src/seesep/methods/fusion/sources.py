"""Puts together what is known about a source, for the user."""

from collections.abc import Sequence
from typing import Any

from seesep.media import Audio
from seesep.methods.fusion.summary import Summary
from seesep.scene import Source
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.tracking.labels import label
from seesep.vision.tracking.player import Player


def described(
    audio: Audio,
    player: Player | None,
    summary: Summary,
    parts: Sequence[int],
    confidence: float,
    *,
    speaks: bool = False,
    **details: Any,
) -> Source:
    """A source with no box yet, which is the sum of some `parts` of a summary."""
    if (classes := summary.classes(parts)) is not None:
        shares = classes.round(decimals=3).tolist()
        details["sound_classes"] = dict(zip(SOUND_CLASSES, shares, strict=True))
    return Source(
        audio,
        activity=summary.activity(parts),
        confidence=confidence,
        details=details,
        track=player.track if player else None,
        label=label(player, classes, speaks=speaks) if parts else None,
    )
