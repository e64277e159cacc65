"""Tells the user what is doubtful about a separation."""

from collections.abc import Sequence

from seesep.methods.fusion.kmeans import CLUSTERS
from seesep.scene import LOW_CONFIDENCE, Scene, Source
from seesep.vision.tracking.player import Player

MAY_BE_SEVERAL = "may_be_several"


def picture_notes(
    scene: Scene, seen: Sequence[Player], sounding: Sequence[Player | None]
) -> list[str]:
    """On a picture that was of no use, and on those in it who got no sound."""
    if scene.video and not seen:
        return ["No player is seen in the picture, so the sound alone was used."]
    if seen and not any(sounding):
        return ["Nothing in the picture goes with the sound, so the sound alone was used."]
    # A player whose sound the network cannot tell from another's looks just like a bystander.
    bystanders = sum(player.stands_out(seen) for player in seen if player not in sounding)
    if scene.source_count or not bystanders:
        return []
    heard, count = len(set(sounding)), len(sounding) + bystanders
    advice = f" If all of them play, give --sources {count}." if count <= CLUSTERS else ""
    return [
        f"{heard + bystanders} people or moving things are seen, and {heard} got a sound.{advice}"
    ]


def confidence_notes(sources: Sequence[Source], scene: Scene) -> list[str]:
    notes, advice = [], "give their number with --sources, or give boxes"
    if scene.boxes:
        advice = "give one box for each player"
    elif scene.source_count or not scene.video:
        advice = f"give --sources {len(sources) + 1} or more"
    for number, source in enumerate(sources, 1):
        if source.details.get(MAY_BE_SEVERAL):
            notes.append(
                f"Source {number} seems to hold several sounds that were not separated."
                + f" If so, {advice}." * (len(sources) < CLUSTERS)
            )
        elif (source.confidence or 0) < LOW_CONFIDENCE:
            notes.append(
                f"Confidence in source {number} is low: "
                "it may hold other sounds, or belong to another player."
            )
    return notes
