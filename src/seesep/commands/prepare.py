"""`seesep prepare`."""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from seesep.config import load_config, parse_assignments
from seesep.errors import ConfigError, InputError

if TYPE_CHECKING:
    from seesep.datasets.cache import CacheSettings
    from seesep.datasets.inventory import Inventory
    from seesep.datasets.music import Music

_MOST_WORKERS = 16  # each holds torch and a decoded recording
_MOST_SHOWN = 20


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    names = "music, music21, music_duets, vegas, sound_of_pixels, folder or stage"
    add("dataset", metavar="DATASET", help=names)
    add("--root", type=Path, metavar="DIR", help="where the data is (default: under data/)")
    add("--download", action="store_true", help="first fetch MUSIC's list and videos, by yt-dlp")
    add("--cookies", type=Path, metavar="FILE", help="a cookie file for yt-dlp")
    add(
        "--size",
        choices=("auto", "paper", "small"),
        default="auto",
        help="of the networks to train (default: paper if there is a GPU here, else small)",
    )
    add("--no-cache", action="store_true", help="stop after the download")
    add("--workers", type=int, metavar="N", help="processes (default: one per core)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a data setting")


def run(args: Namespace) -> None:
    from seesep.datasets import load_dataset
    from seesep.datasets.inventory import prepare_dataset
    from seesep.datasets.music import Music
    from seesep.datasets.solos import SoloDataset

    changes = {key.removeprefix("data."): new for key, new in parse_assignments(args.set).items()}
    dataset = load_dataset(args.dataset, changes | ({"root": args.root} if args.root else {}))
    if not isinstance(dataset, SoloDataset):
        raise ConfigError(f"{args.dataset}: is read as it is, and needs no preparing")
    if args.workers is not None and args.workers < 1:
        raise ConfigError(f"--workers {args.workers}: must be 1 or more")
    if args.download:
        if not isinstance(dataset, Music):
            raise ConfigError(f"--download: only MUSIC's lists can be fetched, not {args.dataset}")
        _download(dataset, args.cookies)
    elif args.no_cache or args.cookies:
        raise ConfigError("--no-cache and --cookies go with --download")
    if not args.no_cache:
        workers = args.workers or min(_cores(), _MOST_WORKERS)
        _report(prepare_dataset(dataset, _cache_settings(args.size), workers=workers))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cache_settings(size: str) -> "CacheSettings":
    import torch

    from seesep.datasets.cache import CacheSettings

    if size == "auto":
        size = "paper" if torch.cuda.is_available() else "small"
    print(f"Preparing for networks of size {size}", flush=True)
    preset = load_config("method/size", size)
    side_px, fps = preset["training"]["cache_side_px"], preset["training"]["cache_fps"]
    return CacheSettings(rate_hz=preset["sound"]["rate_hz"], side_px=side_px, fps=fps)


def _download(dataset: "Music", cookies: Path | None) -> None:
    from seesep.datasets.downloading import download

    failures, listed = download(dataset, cookies=cookies), dataset.listed()
    rows = [(key, listed[key], cause) for key, cause in failures.items()]
    _list_losses(dataset.settings.root / "unavailable.csv", rows, "could not be fetched")
    if len(failures) == len(listed):
        raise InputError(f"{dataset.settings.root}: none of the listed videos could be fetched")
    print(f"{len(listed) - len(failures)} of {len(listed)} listed videos are on disk")


def _report(inventory: "Inventory") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from seesep.datasets.base import SPLITS
    from seesep.datasets.inventory import COLUMNS
    from seesep.media.text import printable

    total, table = sum(inventory.counts.values(), Counter[str]()), Table(box=box.SIMPLE_HEAD)
    for title in ("class", *COLUMNS):
        table.add_column(title, justify="left" if title == "class" else "right")
    for label, counts in [*inventory.counts.items(), ("all", total)]:
        table.add_row(printable(label), *(str(counts[column]) for column in COLUMNS))
    Console(width=120, markup=False, highlight=False).print(table)
    _list_losses(inventory.folder / "skipped.csv", inventory.skipped, "were skipped")
    if not any(total[split] for split in SPLITS):
        raise InputError(f"{inventory.folder}: none of the videos could be prepared")
    print(f"The cache is in {inventory.folder}")


def _list_losses(path: Path, rows: list[tuple[str, str, str]], what: str) -> None:
    from seesep.export.tables import write_csv

    if not rows:
        path.unlink(missing_ok=True)
        return
    write_csv(path, ("id", "class", "cause"), rows)
    print(f"{len(rows)} videos {what} (all are in {path}):")
    for key, _, cause in rows[:_MOST_SHOWN]:
        print(f"  {cause}" if key in cause else f"  {key}: {cause}")
