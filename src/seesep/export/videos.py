"""The input's video with other sound: for each source, or for a remix."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from seesep.errors import warn
from seesep.export.levels import fitting_gain
from seesep.media import Audio, Frame, Video, copy_video, open_video, write_video
from seesep.media.channels import stereo_or_mono
from seesep.media.container import open_container, picture_stream
from seesep.media.copying import CannotCopy, copied_picture
from seesep.media.remux.remuxing import Original, remux
from seesep.media.writing import Feed, encoded_picture
from seesep.runtime.progress import track
from seesep.scene import Separation

_MOST_PIXELS, _MOST_FPS = 1920 * 1080, 60
_PHONE_CODECS = ("hevc", "av1")


def write_videos(separation: Separation, folder: Path) -> None:
    """Write `source_N.mp4` for each source. The picture is encoded once at most, then copied."""
    scene, video = separation.scene, separation.scene.video
    if video is None:
        warn(f"{scene.name}: has no picture, so no videos were written")
        return
    if not separation.sources:
        return
    what = f"{scene.name}: the videos"
    if scene.audio.channels > 2:
        warn(f"{what}: their {scene.audio.channels} channels are mixed down to stereo")
    sounds = [stereo_or_mono(source.audio, scene.audio.layout) for source in separation.sources]
    gain = fitting_gain(sounds, what, lossy=True)
    sounds = [sound.scaled(gain) for sound in sounds]
    paths = [folder / f"source_{number}.mp4" for number in range(1, len(sounds) + 1)]
    if stored := video.stored_file():
        original = Original.around(stored[0], scene.audio_track, stored[1], scene.duration_s)
        playable = bool(video.portable_file()) or _codec_of(stored[0]) in _PHONE_CODECS
        write_with_sounds(paths, original, sounds, what, may_copy=playable)
        return
    for path, sound in zip(paths, sounds, strict=True):
        if not copy_video(path, video, sound):
            frames, fps = _frames_to_encode(video, sound.duration_s)
            write_video(path, frames, sound, fps=fps)
            video = open_video(path)


def write_with_sounds(
    paths: Sequence[Path],
    original: Original,
    sounds: Sequence[Audio],
    what: str,
    *,
    may_copy: bool = True,
) -> None:
    """Write `original` once for each sound, and warn of all that differs but the sound."""
    left_out = None
    if may_copy:
        with suppress(CannotCopy):
            for path, sound in zip(paths, sounds, strict=True):
                left_out = remux(path, original, sound)
    if left_out is None:
        left_out = _write_encoded(paths, original, sounds, what)
    if left_out:
        warn(f"{what}: left out from {original.file.name}: {', '.join(left_out)}")


def _write_encoded(
    paths: Sequence[Path], original: Original, sounds: Sequence[Audio], what: str
) -> list[str]:
    whole = open_video(original.file)
    duration_s = min(original.duration_s, whole.duration_s - original.start_s)
    duration_s = max(duration_s, original.sound_delay_s + sounds[0].duration_s)

    def encode(target: Any) -> Feed:
        frames, fps = _frames_to_encode(whole.excerpt(original.start_s, duration_s), duration_s)
        return encoded_picture(target, frames, fps=fps)

    left_out = remux(paths[0], original, sounds[0], encode)
    for path, sound in zip(paths[1:], sounds[1:], strict=True):
        remux(path, original, sound, partial(_picture_of, paths[0]))
    new = open_video(paths[0])
    warn(
        f"{what}: the picture could not be copied, and is encoded again at "
        f"{new.size[0]} x {new.size[1]} pixels and {new.fps:.3g} frames a second"
    )
    return left_out


def _picture_of(file: Path, target: Any) -> Feed:
    source = open_container(file)
    feed = copied_picture(target, source, 0, math.inf)

    def packets() -> Iterator[Any]:
        with source:
            yield from feed.packets

    return Feed(feed.stream, packets())


def _codec_of(file: Path) -> str:
    with open_container(file) as container:
        return picture_stream(container).codec_context.codec.canonical_name


def _frames_to_encode(video: Video, duration_s: float) -> tuple[Iterator[Frame], float]:
    """A picture that cannot be copied, at a size and rate that players manage, and that rate."""
    (width, height), fps = video.size, constant_rate(video, _MOST_FPS)
    lines = round(height * min(1.0, math.sqrt(_MOST_PIXELS / (width * height))))
    return frames_at_constant_rate(video, duration_s, fps, lines, "encoding the picture"), fps


def constant_rate(video: Video, most_fps: float) -> float:
    """The video's frame rate, divided by a whole number to stay near or under `most_fps`."""
    return max(video.fps / math.ceil(video.fps / (1.02 * most_fps)), 1.0)


def frames_at_constant_rate(
    video: Video, duration_s: float, fps: float, height: int, label: str
) -> Iterator[Frame]:
    """Evenly spaced frames over the whole scene, also where the picture is late or ends early."""
    count = max(round(duration_s * fps), 1)
    # Half a frame on picks the nearest frame, whatever the rounding of its timestamp.
    nearest = video.frames_at(((at + 0.49) / fps for at in range(count)), height=height)
    for at, frame in enumerate(track(nearest, label, count)):
        yield Frame(at / fps, frame.pixels)
