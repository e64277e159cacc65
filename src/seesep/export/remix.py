"""A written result with a new balance, as a video or a sound file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seesep.errors import InputError, OutputError, warn
from seesep.export.levels import fitting_gain, write_together
from seesep.export.result import RESULT_FILE, read_result
from seesep.export.videos import write_with_sounds
from seesep.media import Audio, open_video
from seesep.media.channels import stereo_or_mono
from seesep.media.container import open_container
from seesep.media.reading import default_track
from seesep.media.remux.remuxing import Original
from seesep.media.sound_files import check_format
from seesep.media.text import read_json
from seesep.media.writing import VIDEO_OUTPUTS, stored_layout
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
        gains: Factors by a source's number, by a label, or for `rest`. A label takes every source
            that has it and is not named by its number. The others keep their level.
        video: The input, if it is no longer where the result says.
        overwrite: Whether `output` may exist.
    """
    if output.suffix not in (kinds := [*VIDEO_OUTPUTS, *_SOUND_OUTPUTS]):
        raise OutputError(f"{output}: its name must end in one of {', '.join(kinds)}")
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
    file, sound.layout = _picture_file(folder, content["input"], video), layout
    if stored_layout(sound, output.suffix) is None:
        warn(
            f"{output}: cannot hold these {sound.channels} channels; they are mixed down to stereo"
        )
        sound = stereo_or_mono(sound)
    sound = sound.scaled(fitting_gain([sound], str(output), lossy=output.suffix != ".mkv"))
    track = _separated_track(folder, content["input"], file)
    original = Original.around(file, track, separation.scene.start_s, sound.duration_s)
    write_with_sounds([output], original, [sound], str(output))


def _separated_track(folder: Path, facts: Mapping[str, Any], file: Path) -> int:
    with open_container(file) as container:
        count, track = len(container.streams.audio), facts.get("audio_track")
        if isinstance(track, int) and 1 <= track <= count:
            return track
        track = default_track(container)
    if count > 1:  # seesep 0.2 did not store it
        warn(f"{folder}: does not say which sound track was separated; track {track} is replaced")
    return track


def _mixed(separation: Separation, gains: Mapping[str, float], folder: Path) -> Audio:
    sources = {str(number): source for number, source in enumerate(separation.sources, 1)}
    stems = {number: source.audio for number, source in sources.items()} | {"rest": separation.rest}
    labels = {number: source.label for number, source in sources.items() if source.label}
    names = list(dict.fromkeys([*stems, *labels.values()]))
    if unknown := [name for name in gains if name not in names]:
        raise InputError(f"{folder}: has no source {unknown[0]}; choose from {', '.join(names)}")
    by_label = {number: gains[label] for number, label in labels.items() if label in gains}
    gains = {**by_label, **gains}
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
