"""Stems of drums, bass, vocals and all else from torchaudio's Hybrid Demucs (Défossez, 2021)."""

import pickle
from functools import cache

import torch
from torch import nn
from torch.nn import functional as F

from seesep.dsp import resample
from seesep.errors import ConfigError
from seesep.media import Audio
from seesep.runtime.progress import track

_RATE_HZ = 44_100
_CHUNK_S, _OVERLAP_S = 7, 1  # whole seconds, so that every chunk begins on a sample at both rates


@cache
def pretrained_hdemucs(device: torch.device) -> nn.Module:
    """The first call downloads its weights (320 MB) into torch's cache."""
    from torchaudio.pipelines import HDEMUCS_HIGH_MUSDB_PLUS

    try:
        return HDEMUCS_HIGH_MUSDB_PLUS.get_model().to(device)
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError) as error:
        raise ConfigError(
            f"hdemucs=true: torchaudio could not fetch or read its weights ({error}); "
            "make the stems with another tool, and give them with --stems"
        ) from None


@torch.no_grad()
def hdemucs_stems(audio: Audio, device: torch.device) -> dict[str, Audio]:
    """The four stems by name, in the form of `audio`. Its channels are taken two at a time."""
    model, rate_hz = pretrained_hdemucs(device), audio.rate_hz
    names: list[str] = model.sources  # type: ignore[assignment]
    stems = {name: Audio(rate_hz, audio.channels, audio.samples) for name in names}
    length, overlap = _CHUNK_S * rate_hz, _OVERLAP_S * rate_hz
    for start in track(range(0, max(audio.samples - overlap, 1), length - overlap), "HDemucs"):
        stop = min(start + length, audio.samples)
        sound = resample(audio.centred(start, stop), rate_hz, _RATE_HZ)
        sound = F.pad(sound, (0, max(_RATE_HZ - sound.shape[-1], 0)))
        pairs = torch.cat([sound, sound[-1:]])[: len(sound) + len(sound) % 2].unflatten(0, (-1, 2))
        level = pairs.std() + 1e-12
        parts = torch.cat([model(pair[None].to(device) / level)[0].cpu() for pair in pairs], 1)
        parts = resample(level * parts[:, : audio.channels], _RATE_HZ, rate_hz)[..., : stop - start]
        at = torch.arange(stop - start) + 0.5
        rising = (at / overlap).clamp(max=1) if start else 1
        falling = (at.flip(0) / overlap).clamp(max=1) if stop < audio.samples else 1
        for stem, part in zip(stems.values(), parts * rising * falling, strict=True):
            stem.add(start, part)
    return stems
