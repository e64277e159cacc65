"""A separation as files: the stems, `result.json` and pictures. docs/formats.md has the format."""

from pathlib import Path
from typing import Any

import torch

from seesep import __version__
from seesep.config import SOUND_FORMATS, Plain, plugin
from seesep.errors import InputError
from seesep.export.levels import write_together
from seesep.export.pictures import draw_spectrograms, marked_frame, write_png
from seesep.media import Audio, Box, Track, read_audio
from seesep.media.text import printable, read_json
from seesep.runtime.atomic import write_json
from seesep.scene import Scene, Separation, Series, Source

FORMAT = 1
RESULT_FILE = "result.json"
_OWN_KEYS = ("audio", "box", "track", "label", "confidence", "heat_map", "activity", "pitch")


def write_result(
    separation: Separation, folder: Path, stem_format: str = "wav", origin: Plain | None = None
) -> float:
    """Write everything but the report page into an empty folder.

    Args:
        separation: What to write.
        folder: Where.
        stem_format: A key of `SOUND_FORMATS`.
        origin: More facts about the input.

    Returns:
        The gain that all stems were given so as not to clip, or 1.
    """
    scene, suffix = separation.scene, SOUND_FORMATS[stem_format]
    names = [f"source_{number}{suffix}" for number in range(1, len(separation.sources) + 1)]
    sources = [
        _described(source, name) | source.details
        for source, name in zip(separation.sources, names, strict=True)
    ]
    stems = [*(source.audio for source in separation.sources), separation.rest]
    sounds = list(zip([*names, f"rest{suffix}"], stems, strict=True))
    paths = [folder / name for name, _ in sounds]
    gain = write_together(paths, stems, stem_format, scene.audio.layout, f"{scene.name}: the stems")
    content = {
        "format": FORMAT,
        "seesep": __version__,
        "method": separation.method,
        "input": {
            "name": printable(scene.path.name if scene.path else scene.name),
            "start_s": scene.start_s,
            "duration_s": scene.duration_s,
            "rate_hz": scene.audio.rate_hz,
            "channels": scene.audio.channels,
            "audio_track": scene.audio_track,
            "picture": None if scene.video is None else list(scene.video.size),
            **(origin or {}),
        },
        "sources": sources,
        "rest": sounds[-1][0],
        "stem_gain": gain,
        "notes": separation.notes,
        "details": separation.details,
    }
    write_json(folder / RESULT_FILE, content)
    draw_spectrograms(
        folder / "spectrograms.png", [[one] for one in [("input", scene.audio), *sounds]]
    )
    if (frame := marked_frame(separation)) is not None:
        write_png(folder / "sources.png", frame)
    if own_figures := plugin("export.figures", separation.method):
        own_figures.draw(scene, separation, folder)
    return gain


def read_result(folder: Path) -> Separation:
    """A written result again. Its scene has the sum of the stems as its sound, and no picture."""
    path = folder / RESULT_FILE
    content = read_json(path)
    try:
        if content["format"] > FORMAT:
            raise InputError(f"{path}: result format {content['format']} needs a newer seesep")

        def stem(name: str) -> Audio:
            return read_audio(folder / Path(name).name).scaled(1 / content.get("stem_gain", 1))

        sources = [_source(entry, stem(entry["audio"])) for entry in content["sources"]]
        mixture = stem(content["rest"])
        for source in sources:
            for start, block in source.audio.blocks():
                mixture.add(start, block)
        scene = Scene(mixture, name=content["input"]["name"], start_s=content["input"]["start_s"])
        return Separation(content["method"], scene, sources, content["notes"], content["details"])
    except (KeyError, TypeError, ValueError, RuntimeError, ZeroDivisionError):
        raise InputError(f"{path}: not a seesep result") from None


def _described(source: Source, file_name: str) -> dict[str, Any]:
    def series(values: Series | None) -> dict[str, Any] | None:
        if values is None:
            return None
        return {"times_s": _rounded(values.times_s), "values": _rounded(values.values)}

    return {
        "audio": file_name,
        "box": source.box and [int(side) for side in source.box],
        "track": source.track and {"times_s": source.track.times_s, "boxes": source.track.boxes},
        "label": source.label,
        "confidence": None if source.confidence is None else round(source.confidence, 3),
        "heat_map": None if source.heat_map is None else _rounded(source.heat_map),
        "activity": series(source.activity),
        "pitch": series(source.pitch),
    }


def _rounded(values: torch.Tensor) -> list[Any]:
    return values.double().round(decimals=3).tolist()


def _source(entry: dict[str, Any], audio: Audio) -> Source:
    def series(stored: dict[str, Any] | None) -> Series | None:
        if stored is None:
            return None
        return Series(
            torch.tensor(stored["times_s"], dtype=torch.float64), torch.tensor(stored["values"])
        )

    # `onsets` has a track of its own, which holds a point, and in seesep 0.1 held no boxes.
    stored, track = entry.get("track") or {}, None
    if "boxes" in stored:
        track = Track(tuple(stored["times_s"]), tuple(box and Box(*box) for box in stored["boxes"]))
    details = {key: value for key, value in entry.items() if key not in _OWN_KEYS}
    return Source(
        audio,
        track=track,
        label=entry.get("label"),
        box=entry["box"] and Box(*entry["box"]),
        heat_map=entry["heat_map"] and torch.tensor(entry["heat_map"]),
        activity=series(entry["activity"]),
        pitch=series(entry["pitch"]),
        confidence=entry["confidence"],
        details=details | ({"track": stored} if "x" in stored else {}),
    )
