"""`seesep demo`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("seesep-demo"),
        metavar="DIR",
        help="where the data and results go (default: %(default)s)",
    )
    add("--steps", type=int, metavar="N", help="training steps, for a quicker or a better model")


def run(args: Namespace) -> None:
    from seesep.commands.demo_run import run_demo
    from seesep.commands.separate import describe

    describe(*run_demo(args.output, args.steps))
