"""Each source as a video with its own sound."""

import math
from collections.abc import Iterator
from pathlib import Path

from seesep.errors import warn
from seesep.export.levels import fitting_gain
from seesep.media import Audio, Frame, Video, copy_video, open_video, write_video
from seesep.media.channels import stereo_or_mono
from seesep.progress import track
from seesep.scene import Separation

_MOST_PIXELS = 1920 * 1080


def write_videos(separation: Separation, folder: Path) -> None:
    """Write `source_N.mp4` for each source. The picture is encoded once at most, then copied."""
    video = separation.scene.video
    if video is None:
        warn(f"{separation.scene.name}: has no picture, so no videos were written")
        return
    layout = separation.scene.audio.layout
    sounds = [stereo_or_mono(source.audio, layout) for source in separation.sources]
    gain = fitting_gain(sounds, f"{separation.scene.name}: the videos", lossy=True)
    for number, sound in enumerate(sounds, 1):
        path = folder / f"source_{number}.mp4"
        if not copy_video(path, video, sound.scaled(gain)):
            encode_video(path, video, sound.scaled(gain))
            video = open_video(path)


def encode_video(path: Path, video: Video, sound: Audio) -> None:
    """Encode a picture that cannot be copied, at a size and rate that players manage."""
    (width, height), fps = video.size, steady_rate(video, 60)
    lines = round(height * min(1.0, math.sqrt(_MOST_PIXELS / (width * height))))
    frames = steady_frames(video, sound.duration_s, fps, lines, "encoding the picture")
    write_video(path, frames, sound, fps=fps)


def steady_rate(video: Video, most_fps: float) -> float:
    """The video's frame rate, divided by a whole number to stay near or under `most_fps`."""
    return max(video.fps / math.ceil(video.fps / (1.02 * most_fps)), 1.0)


def steady_frames(
    video: Video, duration_s: float, fps: float, height: int, label: str
) -> Iterator[Frame]:
    """Evenly spaced frames over the whole scene, also where the picture is late or ends early."""
    count = max(round(duration_s * fps), 1)
    # Half a frame on picks the nearest frame, whatever the rounding of its timestamp.
    nearest = video.frames_at(((at + 0.49) / fps for at in range(count)), height=height)
    for at, frame in enumerate(track(nearest, label, count)):
        yield Frame(at / fps, frame.pixels)
