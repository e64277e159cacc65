"""All that later steps need from the picture, gathered in one pass over the video."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import starmap, takewhile
from threading import Event, Thread

import cv2
import numpy as np

from seesep.media import Video
from seesep.media.video import Render, Size, fitted_size, resized
from seesep.runtime.array_file import ArrayFile
from seesep.runtime.progress import track
from seesep.runtime.threads import prefetched, shared_cores
from seesep.vision.pretrained.hub import Model
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.scan.flow import Flow, FlowStream, flow_solver
from seesep.vision.scan.key_frames import FRAME_PIXELS, KeyFrame, KeyFrameReader
from seesep.vision.scan.light import Deflicker
from seesep.vision.scan.shots import Shot, ShotFinder

MAX_FPS = 30.0
_CELLS, _CELL_PX = 64 * 36, 3  # finer flow tells no more about a sound
_LEAST_CELL_PX = 4  # of the video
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
        shots: They cover the whole time.
        faces: Each lies within a shot.
        keys: In order of time.
        models: Those that were used, by role.
    """

    size: Size
    times_s: np.ndarray
    cells: ArrayFile
    camera: np.ndarray
    shots: Sequence[Shot]
    faces: Sequence[FaceTrack]
    keys: Sequence[KeyFrame]
    models: Mapping[str, Model]
    _pictures: ArrayFile = field(repr=False)

    @property
    def side_px(self) -> float:
        return math.sqrt(self.size[0] * self.size[1])

    def steps(self, start_s: float, stop_s: float) -> range:
        """The steps between two times."""
        return range(*np.searchsorted(self.times_s, (start_s, stop_s)))

    def motion(self, steps: range) -> np.ndarray:
        """The cells of one or more steps, float32 `(steps, rows, columns, 5)`."""
        return np.stack([self.cells[step] for step in steps]).astype(np.float32)

    def keys_between(self, start_s: float, stop_s: float) -> Sequence[KeyFrame]:
        """The key frames from one time up to another."""
        first, last = (
            bisect_left(self.keys, time_s - 1e-3, key=lambda key: key.time_s)
            for time_s in (start_s, stop_s)
        )
        return self.keys[first:last]

    def picture(self, key: KeyFrame) -> np.ndarray:
        """A key frame in RGB. It may be smaller than the video."""
        return np.asarray(cv2.imdecode(self._pictures[key.view], cv2.IMREAD_COLOR))


class Scan:
    """Decodes a video once, up to `duration_s`. The memory needed hardly grows with its length."""

    def __init__(self, video: Video, duration_s: float, models: Mapping[str, Model]) -> None:
        self._video, self._duration_s, self.models = video, duration_s, models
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
        self._motion = _MotionReader(self._video.size)
        self._keys = KeyFrameReader(self._video.size, self.models)
        video = self._video.draft(FRAME_PIXELS)
        frames = prefetched(video.renders(0.0, self._duration_s, max_fps=MAX_FPS), _AHEAD)
        measured = prefetched(starmap(self._motion.push, frames), _AHEAD)
        self._steps, self._done = starmap(self._keys.push, measured), 0

    def _finish(self) -> Footage:
        motion, keys = self._motion, self._keys
        camera = motion.finish()
        keys.flush()
        return Footage(
            self._video.size,
            np.array(motion.times_s),
            motion.cells,
            camera,
            motion.shots.shots(self._duration_s),
            [face for face in keys.faces.tracks if face.times_s],
            keys.frames,
            self.models,
            keys.pictures,
        )

    def _read(self, steps: Iterable[None]) -> None:
        try:
            for _ in steps:
                self._done += 1
        except BaseException:
            self._begin()  # a part of the video must never pass for the whole
            raise


class _MotionReader:
    """Takes the frames in order, and keeps their motion and their shots."""

    def __init__(self, size: Size) -> None:
        self._grid = fitted_size(size, min(_CELLS, size[0] * size[1] / _LEAST_CELL_PX**2))
        self._size, self._flow_size, stride_px = size, size, 8
        if size[0] * size[1] > _CELLS * _LEAST_CELL_PX**2:
            self._flow_size, stride_px = (_CELL_PX * self._grid[0], _CELL_PX * self._grid[1]), 6
        self._flow = FlowStream(solver=flow_solver(finest_scale=0, stride_px=stride_px))
        self.shots, self.cells = ShotFinder(), ArrayFile()
        self._deflicker = Deflicker()
        self.times_s: list[float] = []
        self._camera: list[np.ndarray] = []
        self._pose = np.eye(3)

    def push(self, time_s: float, render: Render) -> tuple[float, Render, np.ndarray, bool]:
        """The frame again, with its grey picture and whether it shows another view."""
        gray = render(fitted_size(self._size, FRAME_PIXELS), True)
        # Averaging is several times as fast where it halves the picture exactly.
        double = np.minimum(np.multiply(self._flow_size, 2), gray.shape[::-1]).tolist()
        small = resized(cv2.resize(gray, double), self._flow_size, False)
        gain = self._deflicker(small)
        gray, small = (cv2.convertScaleAbs(one, alpha=gain) for one in (gray, small))
        flows = self._flow.push(time_s, small)
        for flow in flows:
            self._keep(flow)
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
        self._pose = np.eye(3) if flow.cut else camera @ self._pose
