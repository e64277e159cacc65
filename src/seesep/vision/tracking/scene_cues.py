"""The players of a scene as tracks. Each cue is computed once, however often it is asked for."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from seesep.media import Box, Track
from seesep.media.box import columns
from seesep.media.limits import MAX_SOURCES
from seesep.media.track import fullest_time_s
from seesep.runtime.progress import track
from seesep.runtime.threads import has_several_cores
from seesep.scene import Scene
from seesep.vision.pretrained.hub import available_models, default_models
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.scan.footage import Footage, Scan
from seesep.vision.tracking.appearances import Appearance, appearances_in
from seesep.vision.tracking.descriptors import Subject, describe
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.reidentification import link
from seesep.vision.tracking.user_boxes import with_user_boxes

_FIRST_CROPS, _CROPS_PER_S = 7, 0.25  # how many the classifier is shown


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


def candidates(scene: Scene) -> list[Player]:
    """Everyone who may be a player, those of the boxes first."""
    return link(sightings(scene).appearances, len(scene.boxes))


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
        found.append(Player((Appearance(0.0, scene.duration_s, Track.fixed(column)),)))
    boxes, _ = boxes_at_once(scene, [one.track for one in found])
    order = sorted(range(len(found)), key=lambda at: (boxes[at] or Box(0, 0, 0, 0)).centre)
    return [found[at] for at in order]


def models_used(scene: Scene) -> dict[str, str] | None:
    """The name of each pretrained model by its role; None if no track was asked for."""
    if not scene.has_cue(_scan):
        return None
    return {role: model.name for role, model in scene.cue(_scan).models.items()}


def _scan(scene: Scene) -> Scan:
    video = scene.require_video("finding the players")
    models = available_models(default_models().model_copy(update=scene.models))
    placed = {role: replace(model, device=scene.device) for role, model in models.items()}
    return Scan(video, scene.duration_s, placed)


def _sightings(scene: Scene) -> Sightings:
    seen, count = footage(scene), scene.source_count or 0
    by_shot = [appearances_in(seen, shot) for shot in track(seen.shots, "Finding players")]
    if not scene.boxes and len(link([one for shot in by_shot for one in shot])) < count:
        index = max(
            range(len(by_shot)), key=lambda at: (len(by_shot[at]), seen.shots[at].duration_s)
        )
        by_shot[index] = appearances_in(seen, seen.shots[index], count)
    found, box_time_s = [one for shot in by_shot for one in shot], None
    if scene.boxes:
        found, box_time_s = with_user_boxes(seen, found, scene.boxes)
    return Sightings(_described(seen, _with_faces(found, seen.faces), len(scene.boxes)), box_time_s)


def _with_faces(appearances: list[Appearance], faces: Sequence[FaceTrack]) -> list[Appearance]:
    """Each face goes to the box that it is nearest to the top centre of. The largest comes last."""
    owned: list[list[FaceTrack]] = [[] for _ in appearances]
    for face in sorted(faces, key=lambda face: face.places[len(face.places) // 2][2]):
        time_s, (x, y, side) = (
            face.times_s[len(face.times_s) // 2],
            face.places[len(face.places) // 2],
        )
        boxes = enumerate(appearance.track.at(time_s) for appearance in appearances)
        distances = {
            index: math.hypot(x - box.centre[0], y - box.y)
            for index, box in boxes
            if box and box.contains(x, y + side / 2)
        }
        if distances:
            owned[min(distances, key=distances.__getitem__)].append(face)
    return [replace(one, faces=tuple(faces)) for one, faces in zip(appearances, owned, strict=True)]


def _described(seen: Footage, appearances: list[Appearance], boxed: int) -> list[Appearance]:
    """The classifier's time goes to the boxes, and then to those who are seen best."""
    merits = [one.salience * one.duration_s for one in appearances]
    order = sorted(range(len(appearances)), key=lambda at: (at >= boxed, -merits[at]))
    crops = boxed + round(_FIRST_CROPS + _CROPS_PER_S * seen.shots[-1].stop_s)
    frames = Counter((order * 2)[:crops])

    def subject(index: int) -> Subject:
        one = appearances[index]
        others = [
            other.track
            for other in appearances
            if other is not one and other.start_s < one.stop_s and one.start_s < other.stop_s
            if other.kind != "motion" or one.kind == "motion"
        ]
        return Subject(one.track, others, frames[index], context=index >= boxed)

    found = describe(seen, map(subject, track(range(len(appearances)), "Recognising players")))
    return [replace(one, descriptor=own) for one, own in zip(appearances, found, strict=True)]
