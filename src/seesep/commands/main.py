"""`seesep COMMAND`. Nothing here imports torch, so `--help` answers at once."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from seesep import __version__
from seesep.commands.memory import collect_garbage_seldom, keep_freed_memory
from seesep.commands.reporting import reported

_COMMANDS = {
    "separate": "write each player's sound from a video",
    "remix": "write a separated video again with a new balance",
    "pitch": "write each player's pitches from a video or sound file",
    "models": "fetch the pretrained models ahead, and list them",
    "train": "train a method (Hydra overrides)",
    "evaluate": "score a method or checkpoint (Hydra overrides)",
    "prepare": "download and prepare a data set",
    "gather": "gather a sweep's runs into a table and curves",
    "import-sop": "turn Sound of Pixels weights into a checkpoint",
    "demo": "render data, train, evaluate and separate a duet",
}
_HYDRA_COMMANDS = ("train", "evaluate")


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command. A failure is one line on standard error and a non-zero exit."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        collect_garbage_seldom()
    with reported():
        if words and words[0] in _HYDRA_COMMANDS:
            import_module("seesep.commands.hydra_entry").launch(words[0], words[1:])
            return
        if argv is None:
            keep_freed_memory()  # not in training, which measures what a step needs
        parser = argparse.ArgumentParser(
            prog="seesep", description="Separate the sounds in a video by looking at it."
        )
        parser.add_argument("--version", action="version", version=f"seesep {__version__}")
        commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
        for name, purpose in _COMMANDS.items():
            own = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
            if words[:1] == [name]:
                module = import_module(f"seesep.commands.{name.replace('-', '_')}")
                module.add_arguments(own)
        args = parser.parse_args(words)
        module.run(args)
