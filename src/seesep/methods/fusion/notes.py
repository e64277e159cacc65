"""Tells the user what is doubtful about a separation."""

from collections.abc import Sequence

from seesep.methods.fusion.kmeans import CLUSTERS
from seesep.methods.fusion.source_counting import Selection
from seesep.scene import LOW_CONFIDENCE, Scene, Source

MAY_BE_SEVERAL = "may_be_several"


def bystander_notes(selection: Selection) -> list[str]:
    """A player whose sound the network cannot tell from another's looks just like a bystander."""
    if not selection.bystanders:
        return []
    seen = selection.sources + selection.bystanders
    advice = f" If all of them play, give --sources {seen}." if seen <= CLUSTERS else ""
    return [
        f"{seen} people or moving things are seen, and {selection.sources} got a sound.{advice}"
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
