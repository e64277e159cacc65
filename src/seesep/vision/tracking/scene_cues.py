"""The players of a scene as tracks. Each cue is computed once, however often it is asked for."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from seesep.media import Audio, Box, Track
from seesep.media.box import columns
from seesep.media.limits import MAX_SOURCES
from seesep.media.track import fullest_time_s
from seesep.runtime.progress import track
from seesep.runtime.threads import has_several_cores, two_at_a_time
from seesep.scene import Scene
from seesep.vision.scan.footage import Footage, Scan
from seesep.vision.tracking.appearances import Appearance, appearances_in
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.reidentification import in_view, link
from seesep.vision.tracking.user_boxes import with_user_boxes

_AUDIBLE_DB, _AUDIBLE_WITHIN_S = -45.0, 0.5  # against the level of the whole recording


@dataclass(frozen=True)
class Sightings:
    """Who is seen in each shot.

    Attributes:
        appearances: The first ones are those of the scene's boxes, in their order.
        box_time_s: When the boxes hold, if any were given.
    """

    appearances: list[Appearance]
    box_time_s: float | None = None


def footage(scene: Scene) -> Footage:
    """The scene's shots, motion, faces and key frames."""
    return scene.cue(_scan).footage()


def scanning(scene: Scene) -> AbstractContextManager[None]:
    """Reads the picture for `footage` during a block that works on the sound, given two cores."""
    if scene.video is None or not has_several_cores():
        return nullcontext()
    return scene.cue(_scan).in_background()


def sightings(scene: Scene) -> Sightings:
    """At least `scene.source_count` are seen together, if what moves can be split into so many."""
    return scene.cue(_sightings)


def candidates(scene: Scene, by_sound: np.ndarray | None = None) -> list[Player]:
    """Everyone who may be a player, those of the boxes first. `link` explains `by_sound`."""
    return link(sightings(scene).appearances, len(scene.boxes), by_sound)


def unlinked(scene: Scene) -> list[Player]:
    """Each appearance as a player of its own. Empty if all are seen together, so none are one."""
    seen = sightings(scene).appearances
    if max(one.start_s for one in seen) < min(one.stop_s for one in seen):
        return []
    return [Player((one,)) for one in seen]


def players(scene: Scene) -> list[Player]:
    """The players by sight alone: those of the boxes in their order, or else from left to right.

    There are `scene.source_count` if that is known; any that are not found get a column of the
    picture. If it is not known, they are those who stand out, and a still picture has none.
    """
    return list(scene.cue(_players))


def boxes_at_once(scene: Scene, tracks: Sequence[Track]) -> tuple[list[Box | None], float]:
    """A box for each track in the shot that shows the most of them, and the time of these boxes."""
    if scene.boxes:
        return list(scene.boxes), sightings(scene).box_time_s or 0.0
    time_s = fullest_time_s(tracks, scene.duration_s)
    return [one.typical(time_s, scene.duration_s) for one in tracks], time_s


def _players(scene: Scene) -> list[Player]:
    found, count = candidates(scene), scene.source_count
    if scene.boxes:
        return found[:count]
    found.sort(key=lambda one: -one.salience * one.seen_s)
    found = (
        found[:count] if count else [one for one in found if one.stands_out(found)][:MAX_SOURCES]
    )
    for column in columns(footage(scene).size, count or 0)[len(found) :]:
        found.append(Player((Appearance(0.0, scene.duration_s, Track.fixed(column), 0.0),)))
    boxes, _ = boxes_at_once(scene, [one.track for one in found])
    order = sorted(range(len(found)), key=lambda at: (boxes[at] or Box(0, 0, 0, 0)).centre)
    return [found[at] for at in order]


def _scan(scene: Scene) -> Scan:
    return Scan(scene.require_video("finding the players"), scene.duration_s)


def _sightings(scene: Scene) -> Sightings:
    seen = footage(scene)
    audible = _audible(scene.audio, seen.times_s)
    by_shot = two_at_a_time(
        lambda shot: appearances_in(seen, shot, audible), track(seen.shots, "Finding players")
    )
    if scene.boxes:
        return Sightings(
            *with_user_boxes(seen, [one for own in by_shot for one in own], scene.boxes)
        )
    if scene.source_count and max(map(len, by_shot)) < scene.source_count:
        middles_s = np.array([shot.start_s + shot.duration_s / 2 for shot in seen.shots])
        counts = in_view([one for own in by_shot for one in own], middles_s)
        at = max(range(len(by_shot)), key=lambda at: (counts[at], seen.shots[at].duration_s))
        if len(link([one for own in by_shot for one in own])) < scene.source_count:
            by_shot[at] = appearances_in(seen, seen.shots[at], audible, scene.source_count)
    return Sightings([one for own in by_shot for one in own])


def _audible(audio: Audio, times_s: np.ndarray) -> np.ndarray:
    """Whether there is any sound near each time. In a silent recording everything counts."""
    step = max(1, round(_AUDIBLE_WITHIN_S * audio.rate_hz))
    starts = range(0, max(audio.samples, 1), step)
    powers = np.array([float(audio.centred(at, at + step).square().mean()) for at in starts])
    loud = np.pad(powers >= powers.mean() * math.pow(10, _AUDIBLE_DB / 10), 1)
    before, after = (
        np.clip((times_s + shift_s) * audio.rate_hz // step + 1, 0, len(loud) - 1).astype(int)
        for shift_s in (-_AUDIBLE_WITHIN_S / 2, _AUDIBLE_WITHIN_S / 2)
    )
    return loud[before] | loud[after]
