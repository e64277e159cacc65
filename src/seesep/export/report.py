"""`report.html`: a page to explore a separation, which opens from disk and needs no network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from jinja2 import Environment, StrictUndefined
from torch import Tensor

from seesep import __version__
from seesep.export.pictures import RANGE_DB, source_colour, spectrogram_db
from seesep.export.result import RESULT_FILE
from seesep.export.videos import constant_rate, frames_at_constant_rate
from seesep.media import Audio, Box, Video, copy_video, write_video, write_wav
from seesep.media.channels import stereo_or_mono
from seesep.media.text import printable
from seesep.runtime.atomic import atomic_path
from seesep.runtime.shell import path_word, shell_word
from seesep.runtime.threads import two_at_a_time
from seesep.scene import LOW_CONFIDENCE, Separation, Series, Source

REPORT_FILE, SIDE_FOLDER = "report.html", "report_files"
_SCRIPTS = ("player.js", "stage.js", "drawing.js", "timeline.js", "page.js")
_NEUTRAL, _PAPER = "#9aa5b8", "#0b0d12"

_PREVIEW_PIXELS = 640 * 360
_COPY_FROM_S = 30.0  # below this VP8 costs little, and plays even where H.264 is not installed
_PLAYABLE_RATES_HZ, _PLAYABLE_BYTES = (8_000, 96_000), 4_000_000_000
_LISTENING_RATE_HZ, _LISTENING_BLOCK_S = 44_100, 30

_TILE_RATE_HZ, _TILE_S, _MOST_TILES = 16_000, 24.0, 10  # browsers draw 16,384 columns at most
_LEVEL_RANGE_DB = 45.0
_CURVE_HOP_S, _MOST_POINTS = 0.02, 30_000
_HEAT_CELLS = 48


@dataclass(frozen=True)
class _Lane:
    """A row of the page. `file` is its stem in the result, and `source` what is known of it."""

    key: str
    title: str
    colour: str
    audio: Audio
    file: str | None = None
    source: Source | None = None


def write_report(
    separation: Separation,
    folder: Path,
    *,
    suffix: str = ".wav",
    gain: float = 1.0,
    shown_folder: Path = Path(),
    flags: Sequence[str] | None = None,
) -> None:
    """Write the page and its side files into a folder that already holds the stems.

    Args:
        separation: What to show.
        folder: Where.
        suffix: Of the stems' files.
        gain: What the stems were multiplied by.
        shown_folder: What the commands on the page call the folder.
        flags: Those of the command that made the result, other than boxes, count and output.
            With None, the page offers no command that separates again.
    """
    scene = separation.scene
    lanes = [_Lane("mixture", "Original", _NEUTRAL, scene.audio)]
    for index, source in enumerate(separation.sources):
        key, title = f"source_{index + 1}", f"Source {index + 1}"
        lanes.append(_Lane(key, title, source_colour(index), source.audio, key + suffix, source))
    lanes.append(_Lane("rest", "Rest", _NEUTRAL, separation.rest, f"rest{suffix}"))

    described, scale_db = [], None
    levels = two_at_a_time(_wide_spectrogram_db, [lane.audio for lane in lanes])
    for lane, levels_db in zip(lanes, levels, strict=True):
        loudness_db = 10 * (10 ** (levels_db / 10)).sum(0).log10()
        # The floor keeps digital silence dark.
        scale_db = scale_db or [max(float(one.max()), -100.0) for one in (levels_db, loudness_db)]
        spectrogram = f"{SIDE_FOLDER}/{lane.key}.jpg"
        shades = 1 + (levels_db - scale_db[0]) / RANGE_DB
        _write_jpeg(folder / spectrogram, _tinted(shades, lane.colour))
        video = f"{lane.key}.mp4"
        described.append(
            {
                "key": lane.key,
                "title": lane.title,
                "colour": lane.colour,
                "file": lane.file,
                "video": video if (folder / video).exists() else None,
                "sound": _playable_sound(lane, folder, scene.audio.layout, gain),
                "spectrogram": spectrogram,
                "level": _percent(1 + (loudness_db - scale_db[1]) / _LEVEL_RANGE_DB),
                **_findings(lane.source, scene.video, scene.duration_s),
            }
        )
    page = _render(
        name=printable(scene.path.name if scene.path else scene.name),
        facts=_facts(separation),
        notes=[printable(note) for note in separation.notes],
        picture=scene.video and _write_picture(scene.video, separation, folder),
        lanes=described,
        duration_s=scene.duration_s,
        remix=[
            f"seesep remix {path_word(shown_folder)}",
            "-o remix.mp4" if scene.video else "-o remix.wav",
        ],
        again=None if flags is None else _separating_again(separation, flags, shown_folder),
        downloads=[RESULT_FILE, *sorted(path.name for path in folder.glob("*.png"))],
    )
    with atomic_path(folder / REPORT_FILE) as partial:
        partial.write_text(page, encoding="utf-8")


def _separating_again(
    separation: Separation, flags: Sequence[str], folder: Path
) -> dict[str, Any] | None:
    """The command that goes around the boxes that a user draws."""
    scene = separation.scene
    if scene.video is None or scene.path is None:
        return None
    output = Path(f"{folder}-boxes") if folder.name not in ("", "..") else folder / "boxes"
    words = [shell_word(printable(flag)) for flag in flags]
    return {
        "size": scene.video.size,
        "time": separation.box_time_s,
        "before": f"seesep separate {path_word(scene.path)}",
        "after": " ".join([*words, "-o", path_word(output)]),
    }


def _render(**values: Any) -> str:
    def part(name: str) -> str:
        return (files(__package__) / "report_page" / name).read_text(encoding="utf-8")

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(part("page.html")).render(
        style=part("page.css"),
        script="\n".join(map(part, _SCRIPTS)),
        version=__version__,
        low_confidence=LOW_CONFIDENCE,
        **values,
    )


def _facts(separation: Separation) -> list[str]:
    scene, count = separation.scene, len(separation.sources)
    channels = scene.audio.channels
    excerpt = f" from {_clock(scene.start_s)}" if scene.start_s >= 0.5 else ""
    layout = {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels")
    return [
        {0: "no sources", 1: "1 source"}.get(count, f"{count} sources"),
        f"method {printable(separation.method)}",
        _clock(scene.duration_s) + excerpt,
        f"{scene.audio.rate_hz / 1000:g} kHz {layout}",
    ]


def _clock(time_s: float) -> str:
    if time_s < 59.95:
        return f"{time_s:.1f} s"
    minutes, seconds = divmod(round(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def _write_picture(video: Video, separation: Separation, folder: Path) -> dict[str, Any]:
    """A soundless video that browsers play, and a still for any that does not."""
    (width, height), duration_s = video.size, separation.scene.duration_s
    shrink = min(1.0, math.sqrt(_PREVIEW_PIXELS / (width * height)))
    lines = max(2, round(height * shrink / 2) * 2)
    poster, film = f"{SIDE_FOLDER}/poster.jpg", f"{SIDE_FOLDER}/picture.mp4"
    _write_jpeg(
        folder / poster, next(video.frames_at([separation.box_time_s], height=lines)).pixels
    )
    if duration_s < _COPY_FROM_S or not copy_video(folder / film, video, None):
        film, fps = f"{SIDE_FOLDER}/picture.webm", constant_rate(video, 30)
        frames = frames_at_constant_rate(
            video, duration_s, fps, lines, "making the report's preview"
        )
        write_video(folder / film, frames, None, fps=fps, crf=10)
    return {"film": film, "poster": poster, "ratio": round(width / height, 4)}


def _playable_sound(lane: _Lane, folder: Path, layout: str | None, gain: float) -> str:
    """The stem itself if browsers play it, and otherwise a copy to listen to."""
    audio = lane.audio
    fits = (
        _PLAYABLE_RATES_HZ[0] <= audio.rate_hz <= _PLAYABLE_RATES_HZ[1]
        and 4 * audio.samples * min(audio.channels, 2) < _PLAYABLE_BYTES
    )
    if fits and lane.file and (audio.channels <= 2 or lane.file.endswith(".mp3")):
        return lane.file
    audio = stereo_or_mono(audio, layout)
    if not fits:
        whole, audio = audio, Audio(_LISTENING_RATE_HZ, 1)
        for start_s in range(0, math.ceil(whole.duration_s), _LISTENING_BLOCK_S):
            stop_s = min(start_s + _LISTENING_BLOCK_S, whole.duration_s)
            audio.write(audio.samples, whole.mono(audio.rate_hz, start_s, stop_s)[None])
    name = f"{SIDE_FOLDER}/{lane.key}.wav"
    write_wav(folder / name, audio.scaled(gain))
    return name


def _wide_spectrogram_db(audio: Audio) -> Tensor:
    """Several display spectrograms end to end, so that the timeline has detail to zoom into."""
    tiles = min(math.ceil(audio.duration_s / _TILE_S), _MOST_TILES)
    step_s = audio.duration_s / tiles
    sounds = (audio.mono(_TILE_RATE_HZ, at * step_s, (at + 1) * step_s) for at in range(tiles))
    return torch.cat([spectrogram_db(Audio.from_tensor(one, _TILE_RATE_HZ)) for one in sounds], -1)


def _tinted(shades: Tensor, colour: str) -> np.ndarray:
    """`(rows, columns)` in [0, 1] as RGB, from dark through `colour` to white, low rows last."""
    stops = np.array([list(bytes.fromhex(one[1:])) for one in (_PAPER, colour, "#ffffff")])
    ramp = np.linspace(0, 1, 256) ** 1.3
    palette = np.stack([np.interp(ramp, (0, 0.55, 1), channel) for channel in stops.T], -1)
    return palette.astype(np.uint8)[(255 * shades.clamp(0, 1)).flip(0).byte().numpy()]


def _write_jpeg(path: Path, pixels: np.ndarray) -> None:
    with atomic_path(path) as partial:
        encoded = cv2.imencode(".jpg", pixels[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 88])[1]
        partial.write_bytes(encoded.tobytes())


def _findings(source: Source | None, video: Video | None, duration_s: float) -> dict[str, Any]:
    """What the method found out. Places are shares of the picture, and curves span the scene."""
    keys = ("label", "confidence", "activity", "pitch", "box", "track", "pin", "heat")
    found: dict[str, Any] = dict.fromkeys(keys)
    if source is None:
        return found
    found["label"] = source.label and printable(source.label)
    found["confidence"] = None if source.confidence is None else float(source.confidence)
    if (activity := _evenly(source.activity, duration_s)) is not None:
        found["activity"] = _percent(activity)
    if (pitch_hz := _evenly(source.pitch, duration_s)) is not None and (pitch_hz > 0).any():
        tenths = 690 + 120 * (pitch_hz / 440).clamp(min=0).log2()  # of a semitone, as in MIDI
        found["pitch"] = tenths.clamp(min=0).round().int().tolist()
    if video is not None and source.box is not None:
        found["box"] = _as_shares(source.box, video)
        if source.track is not None:
            boxes = [box and _as_shares(box, video) for box in source.track.boxes]
            found["track"] = {"times": source.track.times_s, "boxes": boxes}
    if video is not None and source.heat_map is not None:
        cells = [min(side, _HEAT_CELLS) for side in source.heat_map.shape]
        heat = source.heat_map.detach().float().cpu()[None]
        heat = torch.nn.functional.adaptive_max_pool2d(heat, cells)[0]
        row, column = divmod(int(heat.argmax()), cells[1])
        found["heat"] = _percent(heat)
        found["pin"] = [(column + 0.5) / cells[1], (row + 0.5) / cells[0]]
    return found


def _as_shares(box: Box, video: Video) -> list[float]:
    return [round(side / video.size[at % 2], 4) for at, side in enumerate(box)]


def _evenly(series: Series | None, duration_s: float) -> Tensor | None:
    """The nearest value at each of a bounded number of even steps. Pitches must not be blended."""
    if series is None or not series.values.numel():
        return None
    times_s = series.times_s.double().cpu()
    values = series.values.detach().float().cpu().reshape(-1, len(times_s)).amax(0).nan_to_num()
    points = min(math.ceil(duration_s / _CURVE_HOP_S), _MOST_POINTS)
    wanted_s = (torch.arange(points).double() + 0.5) * duration_s / points
    return values[torch.searchsorted((times_s[1:] + times_s[:-1]) / 2, wanted_s)]


def _percent(shares: Tensor) -> list[Any]:
    return (100 * shares.nan_to_num().clamp(0, 1)).round().int().tolist()
