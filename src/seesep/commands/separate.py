"""`seesep separate`."""

import os
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from seesep.commands import reporting
from seesep.commands.arguments import add_method_arguments, add_scene_arguments, scene_options
from seesep.config import SOUND_FORMATS, choices, parse_assignments
from seesep.errors import InputError, SeesepError

if TYPE_CHECKING:
    from seesep.commands.batch import Request
    from seesep.scene import Separation

_REPLACED = ("command", "inputs", "output", "box", "sources", "overwrite")


def add_arguments(parser: ArgumentParser) -> None:
    add_scene_arguments(parser, several=True)
    add = parser.add_argument
    add(
        "--method",
        metavar="NAME",
        help=f"{', '.join(choices('method'))} (default: the checkpoint's, or else fusion)",
    )
    add_method_arguments(parser)
    add(
        "--motion",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="measured motion (CSV, EEP, .npy, .mat); once per source",
    )
    add(
        "--stems",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="stems from another separator, or a folder of them, to assign to the players",
    )
    add(
        "--videos", action="store_true", help="also write each source as a video with its own sound"
    )
    add(
        "--format",
        choices=SOUND_FORMATS,
        default="wav",
        help="of the stems: float WAV (the default), 16-bit WAV, 24-bit FLAC or MP3",
    )


def run(args: Namespace) -> None:
    from seesep.api import check_seed, check_stems, open_method
    from seesep.commands.batch import Request, result_folders

    check_seed(args.seed)
    method = open_method(args.method, args.checkpoint, parse_assignments(args.set), args.device)
    check_stems(method, bool(args.stems))
    cues = scene_options(args) | {"motion": args.motion, "stems": args.stems}
    request = Request(
        method, cues, args.seed, args.format, args.videos, args.overwrite, _lasting_flags(args)
    )
    if len(args.inputs) == 1 and not args.inputs[0].is_dir():
        describe(request.carry_out(args.inputs[0], args.output), args.output, args.format)
    elif args.motion or args.stems:
        flag = "--motion" if args.motion else "--stems"
        raise InputError(f"{flag}: belongs to one recording, so give one input")
    else:
        _run_all(request, result_folders(args.inputs, args.output))


def _lasting_flags(args: Namespace) -> list[str]:
    """The flags that were given, other than those that new boxes and a new folder replace."""
    defaults = ArgumentParser()
    add_arguments(defaults)
    flags = []
    for name, value in vars(args).items():
        if name not in _REPLACED and value != defaults.get_default(name):
            flag, values = (
                f"--{name.replace('_', '-')}",
                value if isinstance(value, list) else [value],
            )
            flags += [flag if one is True else f"{flag}={one}" for one in values]
    return flags


def _run_all(request: "Request", folders: dict[Path, Path]) -> None:
    failed = 0
    for number, (path, folder) in enumerate(folders.items(), 1):
        finished = request.is_finished(path, folder)
        print(f"[{number}/{len(folders)}] {path}" + ": already done" * finished, flush=True)
        if finished:
            continue
        try:
            describe(request.carry_out(path, folder), folder, request.stem_format)
        except Exception as error:  # whatever one file does, the others are still wanted
            if os.environ.get("SEESEP_DEBUG"):
                raise
            cause, failed = reporting.describe(error), failed + 1
            named = cause if str(path) in cause else f"{path}: {cause}"
            print(f"seesep: error: {named}", file=sys.stderr, flush=True)
    if failed:
        raise SeesepError(f"{failed} of {len(folders)} inputs failed; the others are done")


def describe(separation: "Separation", folder: Path, stem_format: str = "wav") -> None:
    """Print what was found and where it is."""
    suffix = SOUND_FORMATS[stem_format]
    for number, source in enumerate(separation.sources, 1):
        facts = [] if source.label is None else [source.label]
        facts += [] if source.box is None else [f"box {','.join(map(str, source.box))}"]
        facts += [] if source.confidence is None else [f"confidence {source.confidence:.2f}"]
        facts += [f"from {name}" for name in source.details.get("stems", [])]
        print(folder / f"source_{number}{suffix}", *facts, sep="  ")
    print(folder / f"rest{suffix}")
    for note in separation.notes:
        print(note)
    print(f"Open {folder / 'report.html'} to explore the result.")
