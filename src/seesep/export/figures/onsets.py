"""The marked frame above the audio and visual onsets."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seesep.export.pictures import source_colour
from seesep.runtime.atomic import atomic_path
from seesep.scene import Scene, Separation

_FRAME_HEIGHT_PX = 480
_UNCLAIMED = "#555555"


def draw(scene: Scene, separation: Separation, folder: Path) -> None:
    """Write `onsets.png`."""
    width, height = scene.require_video("the onset figure").size
    heights = [min(10 * height / width, 4.5), 0.5 + 0.45 * (1 + len(separation.sources))]
    figure = Figure(figsize=(11, sum(heights) + 0.8), layout="constrained")
    picture, timeline = figure.subplots(2, 1, height_ratios=heights)
    _draw_frame(picture, scene, separation)
    _draw_onsets(timeline, scene, separation)
    with atomic_path(folder / "onsets.png") as partial:
        figure.savefig(partial, dpi=100)


def _draw_frame(axes: Axes, scene: Scene, separation: Separation) -> None:
    video, time_s = scene.require_video("the onset figure"), separation.box_time_s
    frame = next(video.frames_at([time_s], height=min(video.size[1], _FRAME_HEIGHT_PX)))
    axes.imshow(frame.pixels, extent=(0, video.size[0], video.size[1], 0))
    axes.set_axis_off()
    axes.set_autoscale_on(False)
    if not separation.sources:
        axes.set_title("No sounding object was found")
    for index, source in enumerate(separation.sources):
        if track := source.details.get("track"):
            colour = source_colour(index)
            x, y = (float(np.interp(time_s, track["times_s"], track[axis])) for axis in "xy")
            axes.plot(track["x"], track["y"], color=colour, linewidth=0.8, alpha=0.8)
            axes.plot(x, y, "X", color=colour, markersize=14, markeredgecolor="black")
            label = {"facecolor": colour, "boxstyle": "round"}
            axes.annotate(str(index + 1), (x, y), (12, 12), textcoords="offset points", bbox=label)


def _draw_onsets(axes: Axes, scene: Scene, separation: Separation) -> None:
    labels = ["audio onsets"]
    axes.vlines(separation.details["audio_onsets_s"], -0.35, 0.35, _UNCLAIMED, linewidth=1)
    for row, source in enumerate(separation.sources, 1):
        colour, details = source_colour(row - 1), source.details
        axes.vlines(details["onsets_s"], -0.35, 0.35, colour, linewidth=2.5)
        axes.vlines(details["onsets_s"], 0.35, row, colour, "dotted", linewidth=0.8)
        axes.vlines(details.get("visual_onsets_s", []), row - 0.35, row + 0.35, colour, linewidth=2)
        chance = f"\np = {details['p_value']:.2g}" if "p_value" in details else ""
        labels.append(f"visual onsets {row}{chance}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlim=(0, scene.duration_s), ylim=(len(labels) - 0.5, -0.5), xlabel="seconds")
