"""The Python interface, which `seesep` exports and the command line calls."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from seesep.checkpoint import AnyPath
from seesep.config import SOUND_FORMATS
from seesep.errors import ConfigError, InputError
from seesep.export.folder import output_folder
from seesep.export.report import write_report
from seesep.export.result import RESULT_FILE, read_result, write_result
from seesep.export.videos import write_videos
from seesep.media import Box, open_recording
from seesep.media.motion_files import motion_excerpt, read_motion
from seesep.media.sound_files import check_format
from seesep.media.stem_files import read_stems
from seesep.methods import DEFAULT_METHOD, Method, load_method, method_from_checkpoint
from seesep.scene import Scene, Separation


@torch.inference_mode(False)  # some methods take gradients, whatever mode the caller is in
def separate(
    path: AnyPath,
    *,
    method: str | None = None,
    checkpoint: AnyPath | None = None,
    boxes: Sequence[Sequence[int]] = (),
    sources: int | None = None,
    motion: Sequence[AnyPath] = (),
    stems: AnyPath | Sequence[AnyPath] = (),
    start_s: float = 0.0,
    duration_s: float | None = None,
    audio_track: int | None = None,
    device: str = "auto",
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> Separation:
    """Separate the sounds of a video or sound file.

    Args:
        path: A local file.
        method: A method's name. None is the checkpoint's method, or else `fusion`.
        checkpoint: A trained method's `model.pt`.
        boxes: `(x, y, w, h)` of each source, in pixels of the picture as a player shows it.
        sources: How many sources there are.
        motion: One file of measured motion per source.
        stems: Files, or a folder, with what another separator made of the recording. They are
            assigned to the players, and nothing is separated.
        start_s: Where to begin, on the clock that a player shows.
        duration_s: How much to separate; None is all the rest.
        audio_track: Which sound track, from 1; None is the one a player would take.
        device: A torch device, or `auto` for a GPU if there is one.
        seed: The same input and seed give the same result.
        settings: Changes to the method's config, by dotted key.

    Raises:
        SeesepError: With a message that names the file or setting at fault.
    """
    check_seed(seed)
    separator = open_method(method, checkpoint, settings, device)
    check_stems(separator, bool(stems))
    scene = open_scene(
        path,
        boxes=boxes,
        sources=sources,
        motion=motion,
        stems=stems,
        start_s=start_s,
        duration_s=duration_s,
        audio_track=audio_track,
    )
    return separator.separate(scene, seed=seed)


def save(
    separation: Separation,
    folder: AnyPath,
    *,
    overwrite: bool = False,
    videos: bool = False,
    format: str = "wav",
) -> None:
    """Write stems, `result.json` and `report.html`: all of them, or on failure none.

    Args:
        separation: What `separate` returned.
        folder: It is made if need be.
        overwrite: Whether to replace an earlier result there.
        videos: Whether to write each source as a video with its own sound too.
        format: Of the stems: `wav` (float), `wav16`, `flac` or `mp3`.
    """
    check_format(format, separation.scene.audio, separation.scene.name)
    inputs = [separation.scene.path] if separation.scene.path else []
    with output_folder(Path(folder), overwrite, inputs=inputs) as staging:
        write_all(separation, staging, Path(folder), videos=videos, stem_format=format)


def load_result(folder: AnyPath) -> Separation:
    """Read what `save` wrote, from its folder or its `result.json`. The picture is not kept."""
    path = Path(folder)
    return read_result(path.parent if path.name == RESULT_FILE else path)


def write_all(
    separation: Separation,
    staging: Path,
    folder: Path,
    *,
    videos: bool = False,
    stem_format: str = "wav",
    request: str | None = None,
    flags: Sequence[str] | None = None,
) -> None:
    """Fill the empty `staging` with a whole result, which will then move to `folder`.

    `request` is stored, so that a later command can tell whether it asks for the same. `flags` are
    for `write_report`.
    """
    path, origin = separation.scene.path, dict[str, Any]()
    if path is not None:
        with suppress(ValueError):  # on another drive there is no relative path
            origin["path"] = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    gain = write_result(separation, staging, stem_format, origin | {"request": request})
    if videos:
        write_videos(separation, staging)
    suffix = SOUND_FORMATS[stem_format]
    write_report(separation, staging, suffix=suffix, gain=gain, shown_folder=folder, flags=flags)


def check_seed(seed: int) -> None:
    """Refuse a seed that some random generator would."""
    if not 0 <= seed < 1 << 32:
        raise ConfigError(f"seed={seed}: must be from 0 to {(1 << 32) - 1}")


def check_stems(method: Method, given: bool) -> None:
    """Refuse stems that the method would not use."""
    if given and not method.takes_stems:
        raise ConfigError(f"--stems: {method.name} cannot assign stems; use {DEFAULT_METHOD}")


def open_method(
    name: str | None, checkpoint: AnyPath | None, settings: Mapping[str, Any] | None, device: str
) -> Method:
    """The method that the arguments of `separate` ask for."""
    if checkpoint is None:
        return load_method(name or DEFAULT_METHOD, settings, device=device)
    return method_from_checkpoint(Path(checkpoint), settings, name=name, device=device)


def open_scene(
    path: AnyPath,
    *,
    boxes: Sequence[Sequence[int]] = (),
    sources: int | None = None,
    motion: Sequence[AnyPath] = (),
    stems: AnyPath | Sequence[AnyPath] = (),
    start_s: float = 0.0,
    duration_s: float | None = None,
    audio_track: int | None = None,
) -> Scene:
    """The scene that the arguments of `separate` describe."""
    file = Path(path)
    if any(len(box) != 4 for box in boxes):
        raise InputError(f"{file}: each box must be four numbers, X,Y,W,H")
    recording = open_recording(file, start_s=start_s, duration_s=duration_s, track=audio_track)
    tracks, given = [], {}
    if motion or stems:
        # These files run on the clock of the whole sound, whatever part is asked for.
        whole = open_recording(file, track=audio_track) if start_s or duration_s else recording
        shift_s, whole_s = recording.start_s - whole.start_s, whole.audio.duration_s
        for one in map(Path, motion):
            track = read_motion(one, duration_s=whole_s)
            tracks.append(motion_excerpt(track, shift_s, recording.audio.duration_s, one))
        if stems:
            paths = [Path(stems)] if isinstance(stems, str | PathLike) else list(map(Path, stems))
            given = read_stems(paths, recording.audio, shift_s, whole_s)
    return Scene(
        recording.audio,
        recording.video,
        tuple(Box(*map(int, box)) for box in boxes),
        sources,
        tuple(tracks),
        name=str(file),
        path=file,
        start_s=recording.start_s,
        stems=given,
        audio_track=recording.track,
    )
