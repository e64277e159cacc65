"""Spectrograms and heat maps as pictures."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from seesep.dsp import Stft
from seesep.dsp.warp import FrequencyWarp
from seesep.media import Audio
from seesep.media.text import printable
from seesep.runtime.atomic import atomic_path
from seesep.runtime.threads import two_at_a_time
from seesep.scene import Separation

SOURCE_COLOURS = (
    "#e69f00",
    "#56b4e9",
    "#009e73",
    "#cc79a7",
    "#f0e442",
    "#d55e00",
    "#0072b2",
    "#999999",
)
RANGE_DB = 70.0
_STFT = Stft(16_000, 1024, 256)
_ROWS, _MOST_COLUMNS, _BLOCK_S = 192, 1500, 60.0
_TICKS_HZ = (250, 1000, 2000, 4000, 8000)
_FRAME_HEIGHT_PX = 480


def source_colour(index: int) -> str:
    """The colour of a source, from 0, in every picture and on the report page."""
    return SOURCE_COLOURS[index % len(SOURCE_COLOURS)]


def spectrogram_db(audio: Audio) -> Tensor:
    """A mel spectrogram up to 8 kHz for display, `(rows, columns)`, of bounded width."""
    warp, blocks = FrequencyWarp(_STFT, _ROWS, "mel"), []
    edges_s = np.linspace(0, audio.duration_s, int(audio.duration_s // _BLOCK_S) + 2)
    for start_s, stop_s in zip(edges_s[:-1].tolist(), edges_s[1:].tolist(), strict=True):
        power = warp(_STFT(audio.mono(_STFT.rate_hz, start_s, stop_s)).abs().square())
        columns = min(power.shape[-1], max(_MOST_COLUMNS // (len(edges_s) - 1), 1))
        blocks.append(torch.nn.functional.adaptive_avg_pool1d(power, columns))
    return 10 * (torch.cat(blocks, -1) + 1e-20).log10()


def draw_spectrograms(path: Path, grid: Sequence[Sequence[tuple[str, Audio] | None]]) -> None:
    """Rows of titled spectrograms on the scale of the first."""
    from matplotlib.figure import Figure  # a command that fails early need not wait for it

    figure = Figure(figsize=(1 + 9 * len(grid[0]) ** 0.5, 0.6 + 1.7 * len(grid)))
    panels = figure.subplots(len(grid), len(grid[0]), squeeze=False, sharey=True)
    figure.subplots_adjust(
        0.06, 0.45 / figure.get_figheight(), 0.99, 1 - 0.3 / figure.get_figheight(), 0.04, 0.4
    )
    cells, top_db = [cell for row in grid for cell in row], None
    levels = two_at_a_time(lambda cell: None if cell is None else spectrogram_db(cell[1]), cells)
    for axes, cell, levels_db in zip(panels.flat, cells, levels, strict=True):
        if cell is None or levels_db is None:
            axes.set_axis_off()
            continue
        top_db = float(levels_db.max()) if top_db is None else top_db
        extent = (0, cell[1].duration_s, 0, 1)
        axes.imshow(
            levels_db.numpy(),
            "magma",
            vmin=top_db - RANGE_DB,
            vmax=top_db,
            origin="lower",
            aspect="auto",
            extent=extent,
        )
        axes.set_title(printable(cell[0]), loc="left", fontsize=10, parse_math=False)
        axes.set_yticks(
            np.log1p(np.array(_TICKS_HZ) / 700) / np.log1p(8000 / 700), map(str, _TICKS_HZ)
        )
    figure.supxlabel("seconds", fontsize=9, y=0)
    figure.supylabel("Hz", fontsize=9, x=0)
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=100)


def marked_frame(separation: Separation) -> np.ndarray | None:
    """A frame, RGB, with each source's heat map, box, number and label; None with no picture."""
    video = separation.scene.video
    if video is None:
        return None
    height = min(_FRAME_HEIGHT_PX, max(video.size[1], 240))
    canvas = next(video.frames_at([separation.box_time_s], height=height)).pixels.copy()
    size, scale = canvas.shape[1::-1], height / video.size[1]
    for index, source in enumerate(separation.sources):
        colour = tuple(bytes.fromhex(source_colour(index)[1:]))
        if source.heat_map is not None:
            opacity = 0.65 * cv2.resize(source.heat_map.float().cpu().numpy(), size)[..., None] ** 2
            canvas = (canvas * (1 - opacity) + opacity * np.array(colour)).astype(np.uint8)
        if box := source.track.at(separation.box_time_s) if source.track else source.box:
            x, y, w, h = box.scaled(scale, scale)
            cv2.rectangle(canvas, (x, y), (x + w - 1, y + h - 1), colour, 2)
            name = f"{index + 1} {source.label or ''}"
            cv2.putText(canvas, name, (x + 5, y + 22), cv2.FONT_HERSHEY_SIMPLEX, 0.7, colour, 2)
    return canvas


def write_png(path: Path, pixels: np.ndarray) -> None:
    """Write an RGB picture."""
    with atomic_path(path) as partial:
        partial.write_bytes(cv2.imencode(".png", pixels[..., ::-1])[1].tobytes())
