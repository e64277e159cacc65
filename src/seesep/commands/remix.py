"""`seesep remix`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from seesep.errors import InputError

_LIMIT_DB = 100


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a result of seesep separate")
    kinds = "the new .mp4, .mov, .mkv or .webm video, or .wav, .flac or .mp3 sound"
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=kinds)
    add(
        "--gain",
        type=_gain,
        action="append",
        default=[],
        metavar="K=DB",
        help="make source K (a number, a label, or rest) louder or quieter, as in violin=+6",
    )
    add("--mute", action="append", default=[], metavar="K", help="leave source K out")
    add("--video", type=Path, metavar="FILE", help="the video that was separated, if it has moved")
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def run(args: Namespace) -> None:
    from seesep.export.remix import write_remix
    from seesep.export.result import RESULT_FILE

    changes = [*args.gain, *((name, 0.0) for name in args.mute)]
    names = [name for name, _ in changes]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"source {twice[0]} is named twice; give it one --gain or --mute")
    folder = args.folder.parent if args.folder.name == RESULT_FILE else args.folder
    write_remix(folder, args.output, dict(changes), video=args.video, overwrite=args.overwrite)
    print(args.output)


def _gain(text: str) -> tuple[str, float]:
    name, _, level = text.partition("=")
    try:
        level_db = float(level.lower().removesuffix("db"))
        if not abs(level_db) <= _LIMIT_DB:
            raise ValueError
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is not a source and a gain within {_LIMIT_DB} dB, such as 1=+6"
        ) from None
    return name, 10 ** (level_db / 20)
