"""What the papers' own front ends see in a scene. Each cue is computed once."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, groupby, islice, repeat

import cv2
import numpy as np

from seesep.media import Box, Frame, Track, Video
from seesep.runtime.progress import track
from seesep.runtime.threads import prefetched
from seesep.scene import Scene
from seesep.vision import tracking
from seesep.vision.motion.gaussian_boxes import find_players, mean_speed
from seesep.vision.motion.trajectory_clusters import ClusterStream, PlayerMotion
from seesep.vision.scan.flow import Flow, FlowStream, dense_flow

PICTURE_PIXELS = 320 * 200
PLAYER_PIXELS = 160 * 160
MAX_FPS = 30.0
GLIMPSES, GLIMPSE_S = 32, 0.4
SEEK_S = 6.0  # decoding through a shorter gap is quicker than seeking to a key frame
CONTEXT_SHARE = 0.1
BATCH_FRAMES = 8


def motion_heat(scene: Scene) -> np.ndarray:
    """Mean speed over the picture, `(rows, columns)`, in picture sides a second.

    A long video is judged by short glimpses spread evenly over it, so the time is bounded.
    """
    return scene.cue(_motion_heat)


def players(scene: Scene) -> list[Box]:
    """The box of each of `tracking.players`, in the shot that shows the most of them."""
    if scene.boxes:
        return list(scene.boxes)
    boxes, _ = tracking.boxes_at_once(scene, [one.track for one in tracking.players(scene)])
    return [box for box in boxes if box]


def gaussian_players(scene: Scene) -> list[Box]:
    """The scene's boxes, or else the players as Dinesh et al. (2017) find them, left to right."""
    return list(scene.boxes) if scene.boxes else list(scene.cue(_found_players))


def motion_clusters(scene: Scene, boxes: Sequence[Box] | None = None) -> list[PlayerMotion]:
    """The motion clusters inside each of `boxes`, by default `gaussian_players(scene)`."""
    return list(
        scene.cue(_motion_clusters, tuple(gaussian_players(scene) if boxes is None else boxes))
    )


def player_flows(
    scene: Scene, boxes: Sequence[Box | Track], *, backward: bool = False
) -> Iterator[tuple[int, Flow]]:
    """Stream `(index of the box, flow inside it)` from one pass over the video. Nothing is kept.

    Each box is scaled down to about 160 x 160 pixels, so a distant player keeps their detail.
    Camera motion, cuts and repeated frames are judged box by box, which suits a split screen too.
    A track's box follows it, and gives no flow while it is out of view. Each box's steps
    come in order of time; different boxes take turns in short runs.
    """
    video = scene.require_video("following the players")
    if not boxes:
        return
    tracks = [one if isinstance(one, Track) else Track.fixed(one) for one in boxes]
    views = [_View(one, scene.duration_s, video.size, backward) for one in tracks]
    height = math.ceil(video.size[1] * max(view.scale for view in views))
    frames = video.frames(0.0, scene.duration_s, height=height, gray=True, max_fps=MAX_FPS)
    total = video.frame_count(scene.duration_s, MAX_FPS)
    frames = track(prefetched(frames, BATCH_FRAMES), "Following the motion", total)
    # OpenCV releases the interpreter, so the boxes overlap with each other.
    with ThreadPoolExecutor(max(1, cv2.getNumThreads())) as pool:
        while batch := list(islice(frames, BATCH_FRAMES)):
            for index, flows in enumerate(pool.map(_View.push, views, repeat(batch))):
                yield from ((index, flow) for flow in flows)
    for index, view in enumerate(views):
        yield from ((index, flow) for flow in view.finish())


class _View:
    """The flow in one box. It looks a little beyond, to tell a pan from a player who sways."""

    def __init__(
        self, track: Track, duration_s: float, size: tuple[int, int], backward: bool
    ) -> None:
        self._track, self._size, self._stream = track, size, FlowStream(backward=backward)
        box = (track.typical(0, duration_s) or Box(0, 0, *size)).clipped(size)
        self.scale = min(1.0, math.sqrt(PLAYER_PIXELS / box.area))
        is_panel = box.w == size[0] or box.h == size[1]  # what lies beyond is another shot
        self._context = 0.0 if is_panel else CONTEXT_SHARE
        around = self._around(box)
        self._scaled = Box(0, 0, *around[2:]).scaled(self.scale, self.scale)[2:]
        inner = Box(box.x - around.x, box.y - around.y, box.w, box.h)
        self._inner = _slices(inner.scaled(self.scale, self.scale).clipped(self._scaled))

    def push(self, frames: Sequence[Frame]) -> list[Flow]:
        shown = ((time_s, pixels, self._track.at(time_s + 1e-3)) for time_s, pixels in frames)
        steps = (
            self._stream.push(at_s, self._crop(pixels, box)) for at_s, pixels, box in shown if box
        )
        return [flow.within(*self._inner) for flow in chain.from_iterable(steps)]

    def finish(self) -> list[Flow]:
        return [flow.within(*self._inner) for flow in self._stream.finish()]

    def _around(self, box: Box) -> Box:
        x, y = self._context * box.w, self._context * box.h
        return Box.from_edges(box.x - x, box.y - y, box.x + box.w + x, box.y + box.h + y).clipped(
            self._size
        )

    def _crop(self, pixels: np.ndarray, box: Box) -> np.ndarray:
        height, width = pixels.shape
        place = self._around(box).scaled(width / self._size[0], height / self._size[1])
        crop = pixels[_slices(place.clipped((width, height)))]
        return cv2.resize(crop, self._scaled, interpolation=cv2.INTER_AREA)


def _slices(box: Box) -> tuple[slice, slice]:
    return slice(box.y, box.y + box.h), slice(box.x, box.x + box.w)


def _motion_heat(scene: Scene) -> np.ndarray:
    video = scene.require_video("finding the players")
    glimpses = _glimpses(video, min(scene.duration_s, video.duration_s))
    return mean_speed(chain.from_iterable(map(dense_flow, glimpses)))


def _glimpses(video: Video, duration_s: float) -> Iterator[Iterator[tuple[float, np.ndarray]]]:
    """Runs of successive frames: the whole of a short video, or samples of a long one."""
    width, height = video.size
    height = max(1, round(height * min(1.0, math.sqrt(PICTURE_PIXELS / (width * height)))))
    period_s, length_s = duration_s / GLIMPSES, max(GLIMPSE_S, 3 / video.fps)
    if period_s <= length_s:
        yield video.frames(0.0, duration_s, height=height, gray=True, max_fps=MAX_FPS)
    elif period_s >= SEEK_S:
        for start_s in track((np.arange(GLIMPSES) + 0.5) * period_s, "Finding the players"):
            yield video.frames(
                start_s, start_s + length_s, height=height, gray=True, max_fps=MAX_FPS
            )
    else:
        size = video.scaled_size(height)
        for index, run in groupby(video.timeline(0.0), lambda item: item[0] // period_s):
            if index >= GLIMPSES:
                return
            yield ((at_s, draw(size, True)) for at_s, draw in run if at_s % period_s < length_s)


def _found_players(scene: Scene) -> list[Box]:
    size = scene.require_video("finding the players").size
    return find_players(
        motion_heat(scene), size, scene.source_count or len(tracking.players(scene))
    )


def _motion_clusters(scene: Scene, boxes: tuple[Box, ...]) -> list[PlayerMotion]:
    streams = [ClusterStream(box) for box in boxes]
    for index, flow in player_flows(scene, boxes, backward=True):
        streams[index].push(flow)
    return [stream.finish() for stream in streams]
