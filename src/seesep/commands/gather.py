"""`seesep gather`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

_FILES = r"tables\.md|results\.csv|curves_\d+\.png"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", type=Path, nargs="+", metavar="FOLDER", help="holds evaluations, at any depth")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the result")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")


def run(args: Namespace) -> None:
    from seesep.evaluation.gathering import read_results, write_report
    from seesep.export.folder import output_folder

    results = read_results(args.runs)
    with output_folder(args.output, args.overwrite, replaces=_FILES) as staging:
        text = write_report(staging, results)
    print(f"{text}\nGathered {len(results)} runs in {args.output / 'tables.md'}")
