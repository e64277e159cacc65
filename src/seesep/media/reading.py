"""Reads a file's sound by its timestamps, and puts its picture on the same clock."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
import soundfile
import torch
from av.container import InputContainer

from seesep.errors import InputError, warn
from seesep.media import limits
from seesep.media.audio import Audio
from seesep.media.channels import standard_order
from seesep.media.container import (
    declared_s,
    decoded,
    is_spliceable,
    open_container,
    origin_s,
    require_file,
)
from seesep.media.video import Video
from seesep.media.video_file import has_picture, open_video

_PLAIN_SUFFIXES = {".wav", ".aif", ".aiff"}
_PLAIN_FORMATS = {"WAV", "WAVEX", "RF64", "AIFF"}
_OPEN_ENDED = {0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF}  # the sizes that programs write to a pipe
_JITTER_S = 0.04  # containers round their timestamps; a larger jump is a real gap
_NOTICEABLE_S = 0.5  # sound and picture seldom start and end at quite the same time
_MOST_INVALID = 0.01  # the share of NaN or infinite samples past which a file is not worth mending
_LOUDEST = 1e10  # far above full scale, even for integer samples stored as floats

Block = tuple[int, np.ndarray]  # a first sample and (channels, samples)


@dataclass(frozen=True)
class Recording:
    """A sound and its picture. Both count time from the sound's first sample.

    Attributes:
        start_s: Where that sample lies on the clock that a player shows.
        track: Which of the file's sound tracks it is, from 1.
    """

    audio: Audio
    video: Video | None
    start_s: float
    track: int = 1


def open_recording(
    path: Path, *, start_s: float = 0.0, duration_s: float | None = None, track: int | None = None
) -> Recording:
    """Decode the sound of a file, or of an excerpt, and open its picture if it has one.

    Args:
        path: A local video or sound file.
        start_s: Where to begin, on the clock that a player shows.
        duration_s: How much to read; None reads to the end.
        track: Which sound track, from 1; None takes the one a player would.
    """
    audio, began_s, track = _read(path, start_s, duration_s, track)
    if began_s > start_s + _NOTICEABLE_S:
        warn(f"{path}: has no sound until {began_s:.1f} s; the result starts there")
    video = open_video(path).excerpt(began_s, audio.duration_s) if has_picture(path) else None
    return Recording(audio, video, began_s, track)


def read_audio(path: Path, *, start_s: float = 0.0, duration_s: float | None = None) -> Audio:
    """The sound alone, with the arguments of `open_recording`."""
    return _read(path, start_s, duration_s, None)[0]


def _read(
    path: Path, start_s: float, duration_s: float | None, track: int | None
) -> tuple[Audio, float, int]:
    require_file(path)
    if not (0 <= start_s < 1e9 and (duration_s is None or 0 < duration_s < 1e9)):
        raise InputError(f"{path}: the start must be 0 or more seconds, and the duration above 0")
    if path.suffix.lower() in _PLAIN_SUFFIXES and track in (None, 1):
        # By name: through a Python file, Ctrl-C would be lost in a callback and pass for the end.
        name = os.fsencode(path.resolve()) if os.name == "posix" else str(path.resolve())
        try:
            with soundfile.SoundFile(name) as plain:
                if plain.frames and plain.format in _PLAIN_FORMATS:
                    rate_hz, channels = plain.samplerate, plain.channels
                    left_s = plain.frames / rate_hz - start_s
                    _check_limits(path, rate_hz, channels, duration_s, left_s)
                    blocks = _plain_blocks(path, plain, round(start_s * rate_hz))
                    audio, began_s = _collect(path, blocks, rate_hz, channels, start_s, duration_s)
                    return _in_standard_order(audio, _plain_layout(path, channels)), began_s, 1
        except soundfile.LibsndfileError:
            pass  # FFmpeg knows more codecs, and says so if it cannot read the file either
    with open_container(path) as container:
        track = _sound_track(path, container, track)
        stream = container.streams.audio[track - 1]
        rate_hz, channels = stream.codec_context.rate, stream.codec_context.channels
        layout = stream.codec_context.layout
        length_s = None if is_spliceable(container) else declared_s(container)
        _check_limits(path, rate_hz, channels, duration_s, (length_s or 0) - start_s)
        blocks = _stamped_blocks(path, container, stream)
        try:
            audio, began_s = _collect(path, blocks, rate_hz, channels, start_s, duration_s)
        except av.FFmpegError as error:
            raise InputError(f"{path}: its sound cannot be decoded: {error.strerror}") from None
        return _in_standard_order(audio, layout), began_s, track


def _plain_layout(path: Path, channels: int) -> Any:
    """libsndfile does not tell the loudspeakers of a file, and FFmpeg does."""
    if channels > 2:
        with suppress(InputError, IndexError), open_container(path) as container:
            return container.streams.audio[0].codec_context.layout
    return av.AudioLayout(f"{channels}C")


def _in_standard_order(audio: Audio, layout: Any) -> Audio:
    order, name = standard_order(layout)
    if order != sorted(order):
        audio = audio.mapped(torch.eye(audio.channels)[order])
    audio.layout = name
    return audio


def default_track(container: InputContainer) -> int:
    """The sound track that a player takes, from 1."""
    marked = [one.disposition & av.stream.Disposition.default for one in container.streams.audio]
    return 1 + next((index for index, mark in enumerate(marked) if mark), 0)


def _sound_track(path: Path, container: InputContainer, track: int | None) -> int:
    tracks = container.streams.audio
    if not tracks:
        raise InputError(f"{path}: has no sound track")
    if track is None:
        track = default_track(container)
        if len(tracks) > 1:
            warn(f"{path}: has {len(tracks)} sound tracks; using track {track} (see --audio-track)")
    if not 1 <= track <= len(tracks):
        raise InputError(f"{path}: has no sound track {track}, only {len(tracks)}")
    if tracks[track - 1].codec_context is None or not tracks[track - 1].codec_context.rate:
        raise InputError(f"{path}: its sound is damaged, or in a codec that cannot be decoded")
    return track


def _check_limits(
    path: Path, rate_hz: int, channels: int, wanted_s: float | None, left_s: float
) -> None:
    if not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
        span = f"{limits.MIN_RATE_HZ} to {limits.MAX_RATE_HZ} Hz"
        raise InputError(f"{path}: its sample rate of {rate_hz} Hz is outside {span}")
    if not 1 <= channels <= limits.MAX_CHANNELS:
        raise InputError(f"{path}: has {channels} channels; the limit is {limits.MAX_CHANNELS}")
    if min(wanted_s or left_s, left_s) > limits.MAX_DURATION_S:
        raise InputError(
            f"{path}: lasts over {limits.MAX_DURATION_S // 3600} hours; "
            "choose a part with --start and --duration"
        )


def _plain_blocks(path: Path, file: soundfile.SoundFile, first: int) -> Iterator[Block]:
    position = file.seek(min(first, file.frames))
    while len(block := file.read(1 << 18, dtype="float32", always_2d=True)):
        yield position, block.T
        position += len(block)
    # libsndfile trims a file's length to what is there, and says so only in its log.
    if short := re.search(r"(?:data|SSND) : (\d+) \(should be (\d+)\)", file.extra_info):
        promised, found = map(int, short.groups())
        if promised > found > 0 and promised not in _OPEN_ENDED:
            heard_s = file.frames / file.samplerate
            _warn_of_early_end(path, heard_s, heard_s * promised / found)


def _stamped_blocks(path: Path, container: InputContainer, stream: Any) -> Iterator[Block]:
    """Decodes from the top, as only counting samples is exact where timestamps are rounded.

    A gap in the timestamps becomes silence. Sound is never dropped to close an overlap.
    """
    rate_hz, layout = stream.codec_context.rate, stream.codec_context.layout
    zero_s = origin_s(container)
    position, form, converter, damaged, ahead = None, None, None, False, 0

    def on_damage() -> None:
        nonlocal damaged
        if position is not None and not damaged:  # a broadcast may begin in the middle of a frame
            damaged = True
            warn(f"{path}: damaged parts of the sound were passed over")

    for frame in decoded(container, stream, on_damage):
        if form != (form := (frame.format.name, frame.layout.name, frame.rate)) or not converter:
            converter = av.AudioResampler("flt", layout, rate_hz)
        stamped = None if frame.time is None else round((frame.time - zero_s) * rate_hz)
        if position is None:
            position = max(stamped or 0, 0)
        elif stamped is not None:
            ahead = position - stamped
            position = stamped if -ahead > _JITTER_S * rate_hz else position
        for piece in converter.resample(frame):
            yield position, piece.to_ndarray().reshape(-1, layout.nb_channels).T
            position += piece.samples
    if position and not is_spliceable(container):
        _warn_of_early_end(path, position / rate_hz, declared_s(container) or 0)
    if ahead > _NOTICEABLE_S * rate_hz and container.streams.video:
        warn(
            f"{path}: the sound is {ahead / rate_hz:.1f} s longer than its timestamps say, "
            "so the picture may be out of step"
        )


def _warn_of_early_end(path: Path, heard_s: float, length_s: float) -> None:
    if heard_s < length_s - _NOTICEABLE_S:
        warn(f"{path}: the sound ends at {heard_s:.1f} s of {length_s:.1f} s; using what is there")


def _collect(
    path: Path,
    blocks: Iterator[Block],
    rate_hz: int,
    channels: int,
    start_s: float,
    duration_s: float | None,
) -> tuple[Audio, float]:
    audio, began, invalid = Audio(rate_hz, channels), None, 0
    first = round(start_s * rate_hz)
    last = None if duration_s is None else first + round(duration_s * rate_hz)
    for position, block in blocks:
        if last is not None and position >= last:
            break
        block = block[:, max(first - position, 0) : None if last is None else last - position]
        if not block.size:
            continue
        position = max(position, first)
        began = position if began is None else began
        _check_limits(path, rate_hz, channels, None, (position - began) / rate_hz)
        valid = np.abs(block) < _LOUDEST
        if not valid.all():
            invalid, block = invalid + int((~valid).sum()), np.where(valid, block, np.float32(0))
        audio.write(position - began, torch.from_numpy(block))
    if began is None:
        raise InputError(
            f"{path}: has no sound" + (f" after {start_s:g} s" if start_s else " in it")
        )
    if invalid > _MOST_INVALID * audio.samples * channels:
        raise InputError(f"{path}: {invalid} of its samples are NaN or infinite")
    if invalid:
        warn(f"{path}: {invalid} samples are NaN or infinite, and were set to zero")
    return audio, began / rate_hz
