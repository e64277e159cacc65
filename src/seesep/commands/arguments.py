"""The flags that `separate` and `pitch` share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any


def add_scene_arguments(parser: ArgumentParser, *, several: bool = False) -> None:
    """The input, what is known about it, and where the result goes."""
    add = parser.add_argument
    if several:
        what = "local video or sound files, or folders of them; several get a folder each in DIR"
        add("inputs", type=Path, nargs="+", metavar="INPUT", help=what)
    else:
        add("input", type=Path, metavar="INPUT", help="a local video or sound file")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the result")
    add(
        "--box",
        type=_box,
        action="append",
        default=[],
        metavar="X,Y,W,H",
        help="where a source is, in pixels as a player shows them; once per source",
    )
    add("--sources", type=int, metavar="N", help="how many sources there are")
    add("--start", type=float, default=0.0, metavar="S", help="begin at this second")
    add("--duration", type=float, metavar="S", help="use this many seconds")
    add("--audio-track", type=int, metavar="N", help="which sound track, from 1")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")


def add_method_arguments(parser: ArgumentParser) -> None:
    """How the method is set up."""
    add = parser.add_argument
    add("--checkpoint", type=Path, metavar="FILE", help="a trained method's model.pt")
    add(
        "--device",
        default="auto",
        metavar="D",
        help="cpu, cuda, ... (default: a GPU if there is one)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the same input and seed give the same result",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a setting of the method",
    )


def scene_options(args: Namespace) -> dict[str, Any]:
    """The flags of `add_scene_arguments` as the keywords of `seesep.api.open_scene`."""
    return {
        "boxes": args.box,
        "sources": args.sources,
        "start_s": args.start,
        "duration_s": args.duration,
        "audio_track": args.audio_track,
    }


def _box(text: str) -> tuple[int, int, int, int]:
    try:
        x, y, w, h = (round(float(part)) for part in text.split(","))
    except (ValueError, OverflowError):
        raise ArgumentTypeError(f"{text!r} is not four numbers, X,Y,W,H") from None
    return x, y, w, h
