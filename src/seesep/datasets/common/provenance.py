"""Which videos a model has learned from, so that a resume or a score can be checked against them.

A video is known by its bytes, wherever it lies and whatever it is called.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from seesep.config import Plain, Settings
from seesep.datasets.base import Dataset, Mixture, Solo, Split
from seesep.datasets.common.cache import fingerprint
from seesep.errors import ConfigError, InputError, warn
from seesep.media.text import printable, read_json
from seesep.runtime.atomic import write_json
from seesep.runtime.run_folder import DATA_FILE

FORMAT = 1


class UsedVideo(Settings):
    """Attributes:
    content: Its `fingerprint`.
    online: Its id on YouTube, which stays the same when it is fetched again.
    span: The part that was used, as shares of its length.
    """

    id: str
    split: Literal["train", "val"]
    content: str | None
    online: str | None
    span: tuple[float, float]


def videos_of(dataset: Dataset) -> list[Plain]:
    """The `UsedVideo`s of training and validation, as plain values."""
    return [
        {
            "id": printable(solo.id),
            "split": split,
            "content": fingerprint(solo.path),
            "online": dataset.online_id(solo),
            "span": list(solo.span),
        }
        for split, solo in _solos(dataset, ("train", "val"))
    ]


def with_videos(earlier: Mapping[str, Any], facts: Mapping[str, Any]) -> Plain:
    """`facts`, with the videos of an `earlier` training that this one goes on from."""
    videos = {repr(one): one for one in (*earlier.get("videos", ()), *facts["videos"])}
    return {**facts, "videos": list(videos.values())}


def record_or_check(folder: Path, videos: list[Plain], root: object) -> None:
    """Store a run's videos in its folder, or refuse them if it has stored others."""
    path = folder / DATA_FILE
    if not path.exists():
        write_json(path, {"format": FORMAT, "videos": videos})
        return
    stored = read_json(path)
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path}: not a list of videos in format {FORMAT}")
    before, now = (
        {(v.split, v.id): v for v in _parsed(one, path)} for one in (stored, {"videos": videos})
    )
    differences = {
        "missing": before.keys() - now.keys(),
        "new": now.keys() - before.keys(),
        "changed": {key for key in before.keys() & now.keys() if before[key] != now[key]},
    }
    if said := [
        f"{len(keys)} {what}, such as {min(keys)[1]}" for what, keys in differences.items() if keys
    ]:
        raise ConfigError(
            f"data.root={root}: these are not the videos that the run began with "
            f"({'; '.join(said)}). Give the right data.root, or delete {path} to go on with these"
        )


def seen_in_training(
    checkpoint: Path,
    facts: Mapping[str, Any],
    dataset: Dataset,
    mixtures: Sequence[Mixture],
    split: Split,
) -> list[str]:
    """The ids in `mixtures` that a model was trained on, with a warning if there are any.

    Outside `split=val`, those that it was validated on count too.
    """
    spans = defaultdict[str, list[tuple[float, float]]](list)
    for used in _parsed(facts, checkpoint):
        for key in filter(None, (used.content, used.online)):
            spans[key] += [used.span] * (used.split == "train" or split != "val")
    if not spans:
        return []
    scored, seen = {part.id for mixture in mixtures for part in mixture.parts}, list[str]()
    solos = {solo.id: solo for _, solo in _solos(dataset, ("train", "val", "test"))}
    for solo in (solo for key, solo in solos.items() if key in scored):
        used_spans = spans[fingerprint(solo.path) or ""] + spans[dataset.online_id(solo) or ""]
        if any(max(low, solo.span[0]) < min(high, solo.span[1]) for low, high in used_spans):
            seen.append(solo.id)
    if seen:
        warn(
            f"{checkpoint}: was trained or validated on {len(seen)} of the {len(scored)} "
            f"recordings that are scored, such as {seen[0]}, so these scores are too high"
        )
    return seen


def _solos(dataset: Dataset, splits: Iterable[Split]) -> list[tuple[Split, Solo]]:
    return [(split, solo) for split in splits for solo in dataset.recordings(split)]


def _parsed(facts: Mapping[str, Any], path: Path) -> list[UsedVideo]:
    try:
        return [UsedVideo.parse(one, "videos") for one in facts.get("videos", ())]
    except (ConfigError, TypeError) as error:
        raise InputError(f"{path}: its list of videos is damaged: {error}") from None
