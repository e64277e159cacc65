"""`seesep separate`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from seesep.commands.arguments import add_method_arguments, add_scene_arguments, scene_options
from seesep.config import choices, parse_assignments

if TYPE_CHECKING:
    from seesep.scene import Separation


def add_arguments(parser: ArgumentParser) -> None:
    add_scene_arguments(parser)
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
        "--videos", action="store_true", help="also write each source as a video with its own sound"
    )


def run(args: Namespace) -> None:
    from seesep.api import separate, write_all
    from seesep.export.folder import output_folder

    # The folder is claimed first, so that a refusal does not come after the work.
    with output_folder(args.output, args.overwrite, inputs=[args.input]) as staging:
        separation = separate(
            args.input,
            method=args.method,
            checkpoint=args.checkpoint,
            motion=args.motion,
            device=args.device,
            seed=args.seed,
            settings=parse_assignments(args.set),
            **scene_options(args),
        )
        write_all(separation, staging, videos=args.videos)
    describe(separation, args.output)


def describe(separation: "Separation", folder: Path) -> None:
    """Print what was found and where it is."""
    for number, source in enumerate(separation.sources, 1):
        facts = [] if source.box is None else [f"box {','.join(map(str, source.box))}"]
        facts += [] if source.confidence is None else [f"confidence {source.confidence:.2f}"]
        print(folder / f"source_{number}.wav", *facts, sep="  ")
    print(folder / "rest.wav")
    for note in separation.notes:
        print(note)
    print(f"Open {folder / 'report.html'} to explore the result.")
