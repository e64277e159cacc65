"""What a video file holds besides its streams, so that a copy can be compared with it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from seesep.media.container import decoded, open_container, picture_stream
from seesep.media.copying import LATEST_START_S
from seesep.media.text import printable

# These describe how one file was written, and would be wrong for another.
_TECHNICAL_TAG = re.compile(
    "major_brand|minor_version|compatible_brands|encoder|handler_name|vendor_id|alpha_mode"
    "|stereo_mode|itunsmpb|(duration|bps|number_of_.*|_statistics_.*)(-...)?",
    re.IGNORECASE,
)
# MOV has its own list of languages, for which FFmpeg knows only these codes.
_QUICKTIME_LANGUAGES = {"deu": "ger", "fre": "fra", "nld": "dut", "swe": "sve", "zho": "chi"}
_IN_FRAMES = {
    "A53_CC": "closed captions",
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "ICC_PROFILE": "colour profile",
}
_HDR_TRANSFERS, _WIDE_PRIMARIES = {16, 18}, {9, 11, 12}  # PQ and HLG; BT.2020 and P3 (ITU-T H.273)
_NOT_SHOWN = re.compile("cpb|display ?matrix|audio|replay", re.IGNORECASE)


def lasting_tags(tags: Mapping[str, str], start_s: float = 0.0) -> dict[str, str]:
    """The tags that still hold for an excerpt in another file. A timecode is the first frame's."""
    return {
        key: value
        for key, value in tags.items()
        if not _TECHNICAL_TAG.fullmatch(key)
        and value not in ("", "und")
        and (key.lower() != "timecode" or start_s <= LATEST_START_S)
    }


def copy_tags(stream: Any, copy: Any, start_s: float) -> None:
    """Give `copy` the language, title and other tags of `stream`."""
    tags = lasting_tags(stream.metadata, start_s)
    if "name" in tags and stream.container.format.name.startswith("mov"):
        tags.setdefault("title", tags.pop("name"))  # FFmpeg writes the one and reads the other
    if copy.container.format.name == "mov" and "language" in tags:
        tags["language"] = _QUICKTIME_LANGUAGES.get(tags["language"], tags["language"])
    copy.metadata.update(tags)


def missing_tags(wanted: Mapping[str, str], written: Mapping[str, str]) -> list[str]:
    """The tags of a stream that a file has dropped. It may have renamed some."""
    keys = {key.lower() for key in written} | {"creation_time", "filename", "mimetype", "timecode"}
    return [
        printable(key.lower())
        for key, value in wanted.items()
        if key.lower() not in keys and value not in written.values()
    ]


def features(path: Path) -> set[str]:
    """The names of a file's tags, and of what a player needs to show its picture in full."""
    with open_container(path) as container:
        tags = set(lasting_tags(container.metadata))
        tags |= {"timecode"} & {key.lower() for one in container.streams for key in one.metadata}
        named = {f"tag {printable(tag.lower())}" for tag in tags}
        return named | _side_data(container) | _picture_features(container)


def _picture_features(container: InputContainer) -> set[str]:
    stream = picture_stream(container)
    frame: Any = next(decoded(container, stream, lambda: None), None)
    if frame is None:
        return set()
    parts, tags = frame.format.components, {key.lower() for key in stream.metadata}
    present = {
        "HDR": frame.color_trc in _HDR_TRANSFERS,
        "wide colour gamut": frame.color_primaries in _WIDE_PRIMARIES,
        f"{parts[0].bits}-bit colour": parts[0].bits > 8,
        "transparency": "alpha_mode" in tags or any(part.is_alpha for part in parts),
    }
    in_frames = {_IN_FRAMES.get(kind.name) for kind in frame.side_data}
    return {name for name in (*filter(present.get, present), *in_frames) if name}


def _side_data(container: Any) -> set[str]:
    """Such as Dolby Vision, 3D and 360 degrees. PyAV shows it only in FFmpeg's summary."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        summary = container.dumps_format()
    finally:
        av.logging.set_level(level)
    lists = re.findall(r"^( +)Side data:\n((?:\1 .*\n)+)", summary, re.MULTILINE)
    names = (name for _, lines in lists for name in re.findall(r"^ +([^:\n]+):", lines, re.M))
    return {name.replace("DOVI", "Dolby Vision") for name in names if not _NOT_SHOWN.match(name)}
