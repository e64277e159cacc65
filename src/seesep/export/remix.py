"""A written result with a new balance, as a video or a sound file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seesep.errors import InputError, OutputError, warn
from seesep.export.levels import fitting_gain, write_together
from seesep.export.result import RESULT_FILE, read_result
from seesep.export.videos import encode_video
from seesep.media import Audio, open_video
from seesep.media.channels import stereo_or_mono
from seesep.media.copying import copy_any_picture
from seesep.media.sound_files import check_format
from seesep.media.text import read_json
from seesep.media.writing import VIDEO_OUTPUTS
from seesep.scene import Separation

_SOUND_OUTPUTS = {".wav": "wav", ".flac": "flac", ".mp3": "mp3"}
_SHORTER_S = 1.0


def write_remix(
    folder: Path,
    output: Path,
    gains: Mapping[str, float],
    *,
    video: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Add up the stems in `folder`, and write them under the input's picture or alone.

    Args:
        folder: A result.
        output: Its suffix chooses between a video and a sound file.
        gains: Factors by a source's number or `rest`. The others keep their level.
        video: The input, if it is no longer where the result says.
        overwrite: Whether `output` may exist.
    """
    if output.suffix not in VIDEO_OUTPUTS | _SOUND_OUTPUTS:
        kinds = ", ".join(VIDEO_OUTPUTS | _SOUND_OUTPUTS)
        raise OutputError(f"{output}: its name must end in one of {kinds}")
    separation, content = read_result(folder), read_json(folder / RESULT_FILE)
    known = [video, *_places(folder, content["input"]), folder / content["rest"]]
    known += [folder / source["audio"] for source in content["sources"]]
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in known):
        raise OutputError(f"{output}: is an input of the remix; choose another name")
    if output.exists() and not overwrite:
        raise OutputError(f"{output}: exists; add --overwrite or choose another name")
    sound, layout = _mixed(separation, gains, folder), separation.scene.audio.layout
    if output.suffix in _SOUND_OUTPUTS:
        check_format(_SOUND_OUTPUTS[output.suffix], sound, folder)
        write_together([output], [sound], _SOUND_OUTPUTS[output.suffix], layout, str(output))
        return
    file, start_s = _picture_file(folder, content["input"], video), separation.scene.start_s
    sound = stereo_or_mono(sound, layout)
    sound = sound.scaled(fitting_gain([sound], str(output), lossy=output.suffix != ".mkv"))
    if not copy_any_picture(output, file, start_s, sound):
        warn(f"{file}: its picture cannot be copied into {output.suffix}, so it is encoded again")
        encode_video(output, open_video(file).excerpt(start_s, sound.duration_s), sound)


def _mixed(separation: Separation, gains: Mapping[str, float], folder: Path) -> Audio:
    stems = {str(number): source.audio for number, source in enumerate(separation.sources, 1)}
    stems["rest"] = separation.rest
    if unknown := [name for name in gains if name not in stems]:
        raise InputError(f"{folder}: has no source {unknown[0]}; choose from {', '.join(stems)}")
    sound = Audio(separation.rest.rate_hz, separation.rest.channels)
    for name, stem in stems.items():
        for start, block in stem.blocks():
            sound.add(start, gains.get(name, 1.0) * block)
    return sound


def _places(folder: Path, facts: Mapping[str, Any]) -> list[Path]:
    """Where the input was, then where it may have been put. seesep 0.1 stored only its name."""
    name = Path(facts["name"]).name
    stored = [folder.resolve() / facts["path"]] if isinstance(facts.get("path"), str) else []
    return [*stored, folder / name, folder.resolve().parent / name, Path(name)]


def _picture_file(folder: Path, facts: Mapping[str, Any], given: Path | None) -> Path:
    if not facts.get("picture"):
        raise InputError(f"{folder}: its input had no picture; write a .wav, .flac or .mp3 file")
    file = given or next((path for path in _places(folder, facts) if path.is_file()), None)
    if file is None:
        raise InputError(f"{folder}: its input, {facts['name']}, is not found; give --video FILE")
    picture = open_video(file)
    end_s = facts["start_s"] + facts["duration_s"]
    if not given and (
        list(picture.size) != facts["picture"] or picture.duration_s < end_s - _SHORTER_S
    ):
        raise InputError(f"{file}: is not the video that was separated; give --video FILE")
    return file
