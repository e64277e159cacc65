"""`seesep import-sop`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from seesep.errors import OutputError


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "weights",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="the folder of sound_best.pth, frame_best.pth and synthesizer_best.pth, or the three",
    )
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the checkpoint to write")
    add(
        "--mask",
        choices=("binary", "ratio"),
        default="binary",
        help="what the weights were trained for (default: binary, as the released ones)",
    )
    add("--overwrite", action="store_true", help="replace FILE")


def run(args: Namespace) -> None:
    from seesep.checkpoint import save_checkpoint
    from seesep.methods.pixelplayer.sop_weights import import_weights, weight_files

    files = weight_files(args.weights)
    if args.output.resolve() in [file.resolve() for file in files]:
        raise OutputError(f"{args.output}: is an input; choose another file")
    if args.output.exists() and not args.overwrite:
        raise OutputError(f"{args.output}: exists; add --overwrite or choose another file")
    method = import_weights(files, mask=args.mask)
    save_checkpoint(args.output, method.checkpoint({"imported": "Sound of Pixels"}))
    print(f"Saved {args.output}; give it to `seesep separate` as --checkpoint")
