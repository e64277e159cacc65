"""Prepares a whole data set, and counts what it has in each class."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from seesep.datasets.base import SPLITS
from seesep.datasets.common.cache import CacheSettings, prepare
from seesep.datasets.common.solos import SoloDataset
from seesep.datasets.music import Music

COLUMNS = (*SPLITS, "seconds", "skipped", "absent")


@dataclass(frozen=True)
class Inventory:
    """Attributes:
    folder: The cache.
    counts: For each class, the `COLUMNS`: usable videos by split, their length, and the others.
    skipped: The id, class and cause of each video that is on disk but cannot be used.
    """

    folder: Path
    counts: dict[str, Counter[str]]
    skipped: list[tuple[str, str, str]]


def prepare_dataset(dataset: SoloDataset, settings: CacheSettings, *, workers: int) -> Inventory:
    """Check the splits, and bring the cache up to date for all of them."""
    dataset.check_splits()
    by_split = {split: dataset.solos(split) for split in SPLITS}
    solos = {solo.id: solo for listed in by_split.values() for solo in listed}
    preparation = prepare(list(solos.values()), dataset.cache_root, settings, workers=workers)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    ready = {one.solo.id for one in preparation.ready}
    for split, listed in by_split.items():
        for solo in listed:
            counts[solo.label][split] += solo.id in ready
    for one in preparation.ready:
        counts[one.solo.label]["seconds"] += round(one.samples / settings.rate_hz)
    for solo, _ in preparation.skipped:
        counts[solo.label]["skipped"] += 1
    for label in dataset.absent().values() if isinstance(dataset, Music) else ():
        counts[label]["absent"] += 1
    return Inventory(
        dataset.cache_root / settings.folder_name,
        dict(sorted(counts.items())),
        [(solo.id, solo.label, cause) for solo, cause in preparation.skipped],
    )
