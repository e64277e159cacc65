"""All that later steps need from the picture, gathered in one pass over the video."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import starmap, takewhile
from threading import Event, Thread

import cv2
import numpy as np

from seesep.media import Video
from seesep.media.video import Render, Size, resized
from seesep.runtime.array_file import ArrayFile
from seesep.runtime.progress import track
from seesep.runtime.threads import prefetched, shared_cores
from seesep.vision.scan.differences import FrameDifferences
from seesep.vision.scan.faces import FaceTrack, FaceTracker
from seesep.vision.scan.flow import Flow, FlowStream, flow_solver
from seesep.vision.scan.shots import Shot, ShotFinder

MAX_FPS = 30.0
_FLOW_PIXELS, _FRAME_PIXELS, _MOST_FACE_PIXELS = 320 * 180, 640 * 360, 1280 * 720
_CELLS = 64 * 36
_LEAST_CELL_PX = 4
_CLEAR_FACE_PX = 30  # a smaller face is cut from a larger rendering of the frame
_KEY_FRAME_GAPS_S = (0.6, 0.9, 1.5, 2.0, 3.0, 4.0)  # from the start of a shot; the last repeats
_LEAST_GAP_S = 0.3
_AHEAD = 8  # frames that one step of the scan may make before the next takes them


@dataclass(frozen=True)
class Footage:
    """A video's motion step by step, and a few whole frames. A step leads to the next frame.

    Attributes:
        size: `(width, height)` of the picture. All places are in its pixels.
        times_s: The middle of each step, `(steps,)`.
        cells: For each step float16 `(rows, columns, 5)`, on a grid over the picture: the velocity
            rightwards and downwards without the camera's, in picture sides (the root of the area)
            a second; then in grey levels the change of brightness, the part of that which is not
            motion, and the brightness.
        camera: For each step how it moves the background, `(steps, 3, 3)`.
        differences: Between frames that are further apart, on the same grid.
        shots: They cover the whole time.
        faces: Each lies within a shot.
        key_times_s: When each key frame appears. Faces were looked for in these.
    """

    size: Size
    times_s: np.ndarray
    cells: ArrayFile
    camera: np.ndarray
    differences: FrameDifferences
    shots: Sequence[Shot]
    faces: Sequence[FaceTrack]
    key_times_s: Sequence[float]
    _key_frames: ArrayFile = field(repr=False)

    @property
    def side_px(self) -> float:
        return math.sqrt(self.size[0] * self.size[1])

    def steps(self, start_s: float, stop_s: float) -> range:
        """The steps between two times."""
        return range(*np.searchsorted(self.times_s, (start_s, stop_s)))

    def motion(self, steps: range) -> np.ndarray:
        """The cells of one or more steps, float32 `(steps, rows, columns, 5)`."""
        return np.stack([self.cells[step] for step in steps]).astype(np.float32)

    def key_frames(
        self, start_s: float, stop_s: float, most: int
    ) -> list[tuple[float, np.ndarray]]:
        """Times and RGB pictures of up to `most` key frames, spread between two times."""
        first, last = (
            bisect_left(self.key_times_s, one) for one in (start_s - 1e-3, stop_s - 1e-3)
        )
        count = min(most, last - first)
        chosen = [first + int((at + 0.5) * (last - first) / count) for at in range(count)]
        return [
            (self.key_times_s[at], np.asarray(cv2.imdecode(self._key_frames[at], cv2.IMREAD_COLOR)))
            for at in chosen
        ]


class Scan:
    """Decodes a video once, up to `duration_s`. The memory needed hardly grows with its length."""

    def __init__(self, video: Video, duration_s: float) -> None:
        self._video, self._duration_s = video, duration_s
        self._footage: Footage | None = None
        self._begin()

    @contextmanager
    def in_background(self) -> Iterator[None]:
        """Go on in a second thread for as long as the block lasts. `footage` then does the rest."""
        stop = Event()

        def read() -> None:
            # After a failure `footage` begins again, and so raises it in the caller's thread.
            with suppress(Exception):
                self._read(takewhile(lambda _: not stop.is_set(), self._steps))

        thread = Thread(target=read, name="seesep-scan")
        with shared_cores():
            thread.start()
            try:
                yield
            finally:
                stop.set()
                thread.join()

    def footage(self) -> Footage:
        if self._footage is None:
            total = self._video.frame_count(self._duration_s, MAX_FPS)
            self._read(track(self._steps, "Watching", max(total - self._done, 1)))
            self._footage = self._finish()
        return self._footage

    def _begin(self) -> None:
        """Decoding, motion and faces each get a thread."""
        self._motion, self._keys = _MotionReader(self._video.size), _KeyFrames(self._video.size)
        frames = prefetched(self._video.renders(0.0, self._duration_s, max_fps=MAX_FPS), _AHEAD)
        measured = prefetched(starmap(self._motion.push, frames), _AHEAD)
        self._steps, self._done = starmap(self._keys.push, measured), 0

    def _finish(self) -> Footage:
        motion, keys = self._motion, self._keys
        camera = motion.finish()
        return Footage(
            self._video.size,
            np.array(motion.times_s),
            motion.cells,
            camera,
            motion.differences,
            motion.shots.shots(self._duration_s),
            [face for face in keys.faces.tracks if face.times_s],
            keys.times_s,
            keys.pictures,
        )

    def _read(self, steps: Iterable[None]) -> None:
        try:
            for _ in steps:
                self._done += 1
        except BaseException:
            self._begin()  # a part of the video must never pass for the whole
            raise


def _fitted(size: Size, pixels: float) -> Size:
    """`size`, scaled down to an area."""
    scale = min(1.0, math.sqrt(pixels / (size[0] * size[1])))
    return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))


class _MotionReader:
    """Takes the frames in order, and keeps their motion and their shots."""

    def __init__(self, size: Size) -> None:
        self._size, self._flow_size = size, _fitted(size, _FLOW_PIXELS)
        self._grid = _fitted(size, min(_CELLS, size[0] * size[1] / _LEAST_CELL_PX**2))
        self._flow = FlowStream(solver=flow_solver(finest_scale=0, stride_px=8))
        self.shots, self.cells = ShotFinder(), ArrayFile()
        self.differences = FrameDifferences(self._grid)
        self.times_s: list[float] = []
        self._camera: list[np.ndarray] = []
        self._pose = np.eye(3)

    def push(self, time_s: float, render: Render) -> tuple[float, Render, np.ndarray, bool]:
        """The frame again, with its grey picture and whether it shows another view."""
        gray = render(_fitted(self._size, _FRAME_PIXELS), True)
        small = resized(gray, self._flow_size, False)
        flows = self._flow.push(time_s, small)
        for flow in flows:
            self._keep(flow)
        self.differences.push(time_s, small)
        cut = self.shots.push(time_s, small, self._pose, cut=any(flow.cut for flow in flows))
        return time_s, render, gray, cut

    def finish(self) -> np.ndarray:
        """Keep the last steps, and give the `camera` of `Footage`."""
        for flow in self._flow.finish():
            self._keep(flow)
        enlarge = np.diag([*np.divide(self._size, self._flow_size), 1])
        return enlarge @ np.reshape(self._camera, (-1, 3, 3)) @ np.linalg.inv(enlarge)

    def _keep(self, flow: Flow) -> None:
        maps = (
            flow.velocity,
            flow.change,
            flow.change if flow.residual is None else flow.residual,
            flow.pixels,
        )
        cells = np.dstack(
            [cv2.resize(one, self._grid, interpolation=cv2.INTER_AREA) for one in maps]
        )
        cells = cells / np.repeat([math.sqrt(flow.pixels.size), 1], (2, 3))
        camera = np.eye(3) if flow.camera is None else np.vstack([flow.camera, (0, 0, 1)])
        self.cells.append(cells.astype(np.float16))
        self.times_s.append(flow.time_s)
        self._camera.append(camera)
        self.differences.follow(camera)
        self._pose = np.eye(3) if flow.cut else camera @ self._pose


class _KeyFrames:
    """Takes the frames in order. It keeps a few, and follows the faces that it finds in those."""

    def __init__(self, size: Size) -> None:
        self._size, self._frame_size = size, _fitted(size, _FRAME_PIXELS)
        self.faces, self.pictures = FaceTracker(size), ArrayFile()
        self.times_s: list[float] = []
        self._due_s, self._in_shot = -math.inf, 0

    def push(self, time_s: float, render: Render, gray: np.ndarray, cut: bool) -> None:
        if cut:
            self.faces.cut()
            self._in_shot, self._due_s = 0, self.times_s[-1] + _LEAST_GAP_S
        self.faces.follow(time_s, self._for_faces(gray, render))
        if time_s >= self._due_s:
            self._keep(time_s, render(self._frame_size, False))
        elif self.faces.wants_check(time_s):
            self.faces.check(time_s, render(self._frame_size, False))

    def _for_faces(self, gray: np.ndarray, render: Render) -> np.ndarray:
        smallest_px, larger = self.faces.smallest_px(), _fitted(self._size, _MOST_FACE_PIXELS)
        if smallest_px is None or larger == self._frame_size:
            return gray
        is_clear = smallest_px * self._frame_size[0] / self._size[0] >= _CLEAR_FACE_PX
        return gray if is_clear else render(larger, True)

    def _keep(self, time_s: float, picture: np.ndarray) -> None:
        self.faces.search(time_s, picture)
        self.pictures.append(cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 90))[1])
        self.times_s.append(time_s)
        gaps_s = _KEY_FRAME_GAPS_S
        self._due_s = time_s + gaps_s[min(self._in_shot, len(gaps_s) - 1)]
        self._in_shot += 1
