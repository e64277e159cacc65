"""A separation as files: the stems, `result.json` and pictures. docs/formats.md has the format."""

from pathlib import Path
from typing import Any

import torch

from seesep import __version__
from seesep.atomic import write_json
from seesep.config import plugin
from seesep.errors import InputError
from seesep.export.pictures import draw_spectrograms, marked_frame, write_png
from seesep.media import Audio, Box, read_audio, write_wav
from seesep.media.text import printable, read_json
from seesep.scene import Scene, Separation, Series, Source

FORMAT = 1
RESULT_FILE, REST_FILE = "result.json", "rest.wav"
_OWN_KEYS = ("audio", "box", "confidence", "heat_map", "activity", "pitch")


def write_result(separation: Separation, folder: Path) -> None:
    """Write everything but the report page into an empty folder."""
    scene, sources = separation.scene, []
    sounds: list[tuple[str, Audio]] = []
    for number, source in enumerate(separation.sources, 1):
        sounds.append((f"source_{number}.wav", source.audio))
        sources.append({**_described(source, sounds[-1][0]), **source.details})
    sounds.append((REST_FILE, separation.rest))
    for name, audio in sounds:
        write_wav(folder / name, audio)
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
            "picture": None if scene.video is None else list(scene.video.size),
        },
        "sources": sources,
        "rest": REST_FILE,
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


def read_result(folder: Path) -> Separation:
    """A written result again. Its scene has the sum of the stems as its sound, and no picture."""
    path = folder / RESULT_FILE
    content = read_json(path)
    try:
        if content["format"] > FORMAT:
            raise InputError(f"{path}: result format {content['format']} needs a newer seesep")
        sources = [_source(entry, folder) for entry in content["sources"]]
        mixture = read_audio(folder / Path(content["rest"]).name)
        for source in sources:
            for start, block in source.audio.blocks():
                mixture.add(start, block)
        scene = Scene(mixture, name=content["input"]["name"], start_s=content["input"]["start_s"])
        return Separation(content["method"], scene, sources, content["notes"], content["details"])
    except (KeyError, TypeError, ValueError, RuntimeError):
        raise InputError(f"{path}: not a seesep result") from None


def _described(source: Source, file_name: str) -> dict[str, Any]:
    def series(values: Series | None) -> dict[str, Any] | None:
        if values is None:
            return None
        return {"times_s": _rounded(values.times_s), "values": _rounded(values.values)}

    return {
        "audio": file_name,
        "box": source.box and [int(side) for side in source.box],
        "confidence": None if source.confidence is None else round(source.confidence, 3),
        "heat_map": None if source.heat_map is None else _rounded(source.heat_map),
        "activity": series(source.activity),
        "pitch": series(source.pitch),
    }


def _rounded(values: torch.Tensor) -> list[Any]:
    return values.double().round(decimals=3).tolist()


def _source(entry: dict[str, Any], folder: Path) -> Source:
    def series(stored: dict[str, Any] | None) -> Series | None:
        if stored is None:
            return None
        return Series(
            torch.tensor(stored["times_s"], dtype=torch.float64), torch.tensor(stored["values"])
        )

    return Source(
        read_audio(folder / Path(entry["audio"]).name),
        box=entry["box"] and Box(*entry["box"]),
        heat_map=entry["heat_map"] and torch.tensor(entry["heat_map"]),
        activity=series(entry["activity"]),
        pitch=series(entry["pitch"]),
        confidence=entry["confidence"],
        details={key: value for key, value in entry.items() if key not in _OWN_KEYS},
    )
