"""`seesep pitch`."""

import re
from argparse import ArgumentParser, Namespace
from typing import cast

from seesep.commands.arguments import add_method_arguments, add_scene_arguments, scene_options
from seesep.config import parse_assignments
from seesep.errors import ConfigError


def add_arguments(parser: ArgumentParser) -> None:
    add_scene_arguments(parser)
    add_method_arguments(parser)


def run(args: Namespace) -> None:
    from seesep.api import open_method, open_scene
    from seesep.export.folder import output_folder
    from seesep.export.pitches import PITCH_FILES, write_pitches
    from seesep.methods.pitch_streams import PitchStreams

    if args.seed < 0:
        raise ConfigError(f"--seed {args.seed}: must be 0 or more")
    names = "|".join(map(re.escape, PITCH_FILES))
    with output_folder(args.output, args.overwrite, replaces=names, inputs=[args.input]) as staging:
        method = open_method(
            "pitch_streams", args.checkpoint, parse_assignments(args.set), args.device
        )
        scene = open_scene(args.input, **scene_options(args))
        found = cast(PitchStreams, method).transcribe(scene, seed=args.seed)
        write_pitches(found, staging, args.input.name)
    for number, box in enumerate(found.boxes, 1):
        label = found.label(number - 1)
        print(
            f"source {number}", *[label] * bool(label), f"box {','.join(map(str, box))}", sep="  "
        )
    print(*(args.output / name for name in PITCH_FILES), *found.messages, sep="\n")
