"""`seesep prepare`."""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from seesep.config import load_config, parse_assignments
from seesep.errors import ConfigError, InputError

if TYPE_CHECKING:
    from seesep.datasets.common.cache import CacheSettings
    from seesep.datasets.common.inventory import Inventory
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
        "--per-hour",
        type=float,
        metavar="N",
        help="the most videos to ask for in an hour (default: 250 from YouTube)",
    )
    add(
        "--size",
        choices=("auto", "paper", "medium", "small"),
        default="auto",
        help="of the networks to train (default: paper if there is a GPU here, else small)",
    )
    add("--no-cache", action="store_true", help="stop after the download")
    add("--workers", type=int, metavar="N", help="processes (default: one per core)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a data setting")


def run(args: Namespace) -> None:
    from seesep.datasets import load_dataset
    from seesep.datasets.common.inventory import prepare_dataset
    from seesep.datasets.common.solos import SoloDataset
    from seesep.datasets.music import Music

    changes = {key.removeprefix("data."): new for key, new in parse_assignments(args.set).items()}
    dataset = load_dataset(args.dataset, changes | ({"root": args.root} if args.root else {}))
    if not isinstance(dataset, SoloDataset):
        raise ConfigError(f"{args.dataset}: is read as it is, and needs no preparing")
    if args.workers is not None and args.workers < 1:
        raise ConfigError(f"--workers {args.workers}: must be 1 or more")
    if args.download:
        if not isinstance(dataset, Music):
            raise ConfigError(f"--download: only MUSIC's lists can be fetched, not {args.dataset}")
        if args.per_hour is not None and not args.per_hour >= 1:
            raise ConfigError(f"--per-hour {args.per_hour:g}: must be 1 or more")
        _download(dataset, args.cookies, args.per_hour)
    elif args.no_cache or args.cookies or args.per_hour is not None:
        raise ConfigError("--no-cache, --cookies and --per-hour go with --download")
    if not args.no_cache:
        workers = args.workers or min(_cores(), _MOST_WORKERS)
        _report(prepare_dataset(dataset, _cache_settings(args.size), workers=workers))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cache_settings(size: str) -> "CacheSettings":
    from seesep.datasets.common.cache import CacheSettings
    from seesep.runtime.devices import pick_device

    if size == "auto":
        size = "paper" if pick_device("auto").type == "cuda" else "small"
    print(f"Preparing for networks of size {size}", flush=True)
    preset = load_config("method/size", size)
    side_px, fps = preset["training"]["cache_side_px"], preset["training"]["cache_fps"]
    return CacheSettings(rate_hz=preset["sound"]["rate_hz"], side_px=side_px, fps=fps)


def _download(dataset: "Music", cookies: Path | None, per_hour: float | None) -> None:
    from seesep.datasets.common.downloading import download

    result, root = download(dataset, cookies=cookies, per_hour=per_hour), dataset.settings.root
    listed = dataset.listed()
    rows = [(key, listed[key], cause) for key, cause in result.gone.items()]
    _list_losses(root / "unavailable.csv", rows, "are not available")
    present = len(listed) - len(dataset.absent())
    print(f"{present} of {len(listed)} listed videos are on disk")
    if result.stopped or result.failed:
        cause = result.stopped or (
            f"{len(result.failed)} videos failed for a reason that may pass "
            f"({next(iter(result.failed.values()))})"
        )
        raise InputError(
            f"{root}: the download is not complete: {cause}. The same command goes on from here, "
            "and without --download it prepares the videos that are on disk"
        )
    if not present:
        raise InputError(f"{root}: none of the listed videos could be fetched")


def _report(inventory: "Inventory") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from seesep.datasets.base import SPLITS
    from seesep.datasets.common.inventory import COLUMNS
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
