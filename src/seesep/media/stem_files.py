"""Reads the stems that another separator made of a recording."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch

from seesep.errors import InputError
from seesep.media import Audio, read_audio
from seesep.media.limits import MAX_SOURCES
from seesep.media.suffixes import MEDIA_SUFFIXES
from seesep.media.text import is_clutter, printable

_BLOCK_S = 10
_SLACK_S = 0.5  # by which the lengths may differ; codecs add a little
_CHECK_S, _LONGEST_SHIFT_S = 30.0, 0.25
_RESTING = 0.1  # of the RMS of the mixture
_GAINS = (0.7, 1.4)  # at which the mixture may hold the sum of the stems


def stem_paths(given: Sequence[Path]) -> list[Path]:
    """The files, and the sound files that lie directly in the folders."""
    paths = list[Path]()
    for path in given:
        inside = sorted(path.iterdir()) if path.is_dir() else []
        found = [one for one in inside if one.suffix.lower() in MEDIA_SUFFIXES]
        found = [one for one in found if one.is_file() and not is_clutter(one)]
        if path.is_dir() and not found:
            raise InputError(f"{path}: holds no sound file (--stems)")
        paths += found or [path]
    paths = list({path.resolve(): path for path in paths}.values())
    if len(paths) > MAX_SOURCES:
        raise InputError(f"--stems: {len(paths)} files were given; the limit is {MAX_SOURCES}")
    return paths


def read_stems(
    given: Sequence[Path], mixture: Audio, start_s: float, whole_s: float
) -> dict[str, Audio]:
    """Each stem by name, with the rate, channels and length of `mixture`.

    Args:
        given: Files or folders. Each file covers the whole recording.
        mixture: The recording, or an excerpt of it.
        start_s: Where that begins in the whole recording's sound.
        whole_s: The length of the whole recording's sound.
    """
    paths = stem_paths(given)
    distinct = len({path.name for path in paths}) == len(paths)
    stems = {}
    for path in paths:
        stem = read_audio(path)
        if abs(stem.duration_s - whole_s) > _SLACK_S:
            raise InputError(
                f"{path}: lasts {stem.duration_s:.1f} s, but the recording lasts {whole_s:.1f} s; "
                "a stem must cover all of it (--stems)"
            )
        if stem.channels != mixture.channels and max(stem.channels, mixture.channels) > 2:
            raise InputError(
                f"{path}: has {stem.channels} channels, but the recording has {mixture.channels}; "
                "only mono and stereo can be converted (--stems)"
            )
        stems[printable(path.name if distinct else str(path))] = stem
    heard = list(stems.values())
    late_s = 0.0 if mixture.is_silent() else _lateness_s(heard, mixture, start_s, given[0])
    return {name: _like(stem, mixture, start_s + late_s) for name, stem in stems.items()}


def _lateness_s(stems: Sequence[Audio], mixture: Audio, start_s: float, name: Path) -> float:
    """How late the stems are, as another decoder may keep a codec's first samples.

    Stems that are no parts of the mixture are refused: the rest would hold their negative.
    """
    firsts_s = torch.arange(0, mixture.duration_s, _CHECK_S).tolist()
    first_s = max(firsts_s, key=lambda at: float(mixture.mono(None, at, at + 1).square().sum()))
    span_s, rate_hz = min(_CHECK_S, mixture.duration_s - first_s), mixture.rate_hz
    whole = mixture.mono(None, first_s, first_s + span_s)
    parts = [one.mono(rate_hz, start_s + first_s, start_s + first_s + span_s) for one in stems]
    total, reach = torch.stack(parts).sum(0), round(_LONGEST_SHIFT_S * rate_hz)
    size = 1 << math.ceil(math.log2(len(whole) + 2 * reach + 1))
    match = torch.fft.irfft(torch.fft.rfft(total, size) * torch.fft.rfft(whole, size).conj())
    match = match.roll(reach)[: 2 * reach + 1] / (total.square().sum() + 1e-30)
    # Stems that are some of the sources may all rest here.
    if total.norm() < _RESTING * whole.norm() and not all(one.is_silent() for one in stems):
        return 0.0
    if not _GAINS[0] < match.max() < _GAINS[1]:
        raise InputError(
            f"{name}: the stems do not add up to the recording or a part of it. They may be "
            "silent, normalised or of another recording, or include the mixture (--stems)"
        )
    # A steady tone matches itself at many shifts.
    return 0.0 if match[reach] > 0.98 * match.max() else (int(match.argmax()) - reach) / rate_hz


def _like(stem: Audio, mixture: Audio, start_s: float) -> Audio:
    rate_hz, result = mixture.rate_hz, Audio(mixture.rate_hz, mixture.channels)
    for start in range(0, mixture.samples, _BLOCK_S * rate_hz):
        count = min(_BLOCK_S * rate_hz, mixture.samples - start)
        first_s = (round(start_s * rate_hz) + start) / rate_hz
        block = stem.resampled(rate_hz, first_s, first_s + count / rate_hz)
        if len(block) != mixture.channels:
            block = block.mean(0).expand(mixture.channels, -1)
        result.write(start, block)
    return result
